// A VARMA in Harvey's form. y(t) is the first of the state's max(p, q + 1) blocks of k, and
//   x(t + 1) = T x(t) + [terms(t + 1); 0] + G e(t + 1),
// where T has the AR matrices down its first block column and moves the other blocks up by one,
// G = [I; M(1); ...; M(q)] L, and e has unit variance.
#pragma once

#include "linear/triangle.hpp"
#include "var/places.hpp"

struct Companion {
  const Places places;
  const Int k, size;
  const Span<Real> terms;   // (k, fixed)
  const Span<Real> ar;      // (p k, k)
  const Span<Real> impact;  // ((q + 1) k, k), the part of G that is not 0.

  GPUTS_FN Companion(const Places& at, Row<const double> params, Scratch& scratch)
      : places(at),
        k(at.k),
        size(larger(at.p, at.q + 1) * k),
        terms(scratch.take<Real>(k * at.fixed())),
        ar(scratch.take<Real>(at.p * k * k)),
        impact(scratch.take<Real>((at.q + 1) * k * k)) {
    fill_zero<Real>(impact, (at.q + 1) * k * k);
    for (Int i = 0; i < k; ++i) {
      for (Int f = 0; f < at.fixed(); ++f) terms[i * at.fixed() + f] = params[at.term(i, f)];
      for (Int j = 0; j <= i; ++j) impact[i * k + j] = params[at.root(i, j)];
      for (Int lag = 0; lag < at.p; ++lag) {
        for (Int j = 0; j < k; ++j) ar[(lag * k + i) * k + j] = params[at.ar(i, lag * k + j)];
      }
    }
    for (Int lag = 0; lag < at.q; ++lag) {
      for (Int i = 0; i < k; ++i) {
        for (Int j = 0; j < k; ++j) {
          const Real weight = params[at.ma(i, lag * k + j)];
          take_multiple(impact + ((lag + 1) * k + i) * k, -weight, impact + j * k, 0, j + 1);
        }
      }
    }
  }

  GPUTS_FN Int ar_rows() const { return places.p * k; }
  GPUTS_FN Int impact_rows() const { return (places.q + 1) * k; }

  // What the fixed terms add to equation i at a time that counts from 1. regressor(f) gives x.
  template <class Regressor>
  GPUTS_FN Real forcing(Int i, Real time, Regressor regressor) const {
    const Span<Real> own = terms + i * places.fixed();
    Real sum = places.deterministic ? Real(own[0]) : Real(0.0);
    if (places.deterministic > 1) sum = mul_add(own[1], time, sum);
    for (Int f = 0; f < places.regressors; ++f) {
      sum = mul_add(own[places.deterministic + f], regressor(f), sum);
    }
    return sum;
  }

  // The state becomes T times itself, with `first` taken for its first block.
  GPUTS_FN void advance(Span<Real> state, Span<Real> first) const {
    for (Int r = 0; r < size; ++r) {
      const Real below = r + k < size ? Real(state[r + k]) : Real(0.0);
      state[r] = r < ar_rows() ? below + inner_product(ar + r * k, first, 0, k) : below;
    }
  }
};
