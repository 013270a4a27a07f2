// The parameters of y(t) = fixed z(t) + sum ar(j) y(t - j) + e(t) + sum ma(j) e(t - j), where e has
// the covariance root root', as matrices. Their flat order is that of statsmodels' VARMAX.
#pragma once

#include "varma/matrix.hpp"

struct Layout {
  int k, p, q, deterministic, regressors, fractional;
  int state;  // k times the larger order, which is at least 1.

  // A kSize above 0 is both k and the state's size, which the compiler then knows.
  template <int kSize = 0, class Args>
  GPUTS_FN static Layout of(const Args& a) {
    const int k = kSize ? kSize : int(a.k), lags = kSize ? 1 : int(larger(larger(a.p, a.q), 1));
    return {k,       int(a.p), int(a.q), int(a.deterministic), int(a.regressors), int(a.fractional),
            k * lags};
  }
  GPUTS_FN int terms() const { return deterministic + regressors; }

  GPUTS_FN int of_ar(int i, int column = 0) const { return k * deterministic + i * p * k + column; }
  GPUTS_FN int of_ma(int i, int column = 0) const { return of_ar(k) + i * q * k + column; }
  GPUTS_FN int of_fixed(int i, int term) const {
    if (term < deterministic) return i * deterministic + term;
    return of_ma(k) + i * regressors + term - deterministic;
  }
  GPUTS_FN int of_d(int i) const { return of_ma(k) + k * regressors + i; }
  GPUTS_FN int of_root(int i, int j) const { return of_d(k * fractional) + i * (i + 1) / 2 + j; }
};

// Also a gradient by them. They begin as zeros.
struct Parts {
  Layout at;
  Matrix all;

  GPUTS_FN Parts(Layout layout, Scratch& scratch)
      : at(layout), all(zeros(scratch, 2 * at.state + at.k + 1 + at.terms(), at.k)) {}

  // The lags are stacked, and padded with zeros to the size of the state.
  GPUTS_FN Matrix ar() const { return all.band(0, at.state); }
  GPUTS_FN Matrix ma() const { return all.band(at.state, at.state); }
  GPUTS_FN Matrix root() const { return all.band(2 * at.state, at.k); }
  GPUTS_FN Matrix d() const { return all.band(2 * at.state + at.k, 1).transposed(); }
  GPUTS_FN Matrix fixed() const { return all.band(all.rows - at.terms(), at.terms()).transposed(); }
  GPUTS_FN Matrix ar_lags() const { return ar().band(0, at.p * at.k); }
  GPUTS_FN Matrix ma_lags() const { return ma().band(0, at.q * at.k); }

  // Calls visit(flat position, entry) on every parameter.
  template <class Visit>
  GPUTS_FN void for_each(Visit visit) const {
    const int k = at.k;
    GPUTS_ROLLED for (int i = 0; i < k; ++i) {
      GPUTS_ROLLED for (int j = 0; j < at.terms(); ++j) visit(at.of_fixed(i, j), fixed()(i, j));
      GPUTS_ROLLED for (int j = 0; j < k; ++j) {
        GPUTS_ROLLED for (int lag = 0; lag < at.p; ++lag) {
          visit(at.of_ar(i, lag * k + j), ar()(lag * k + i, j));
        }
        GPUTS_ROLLED for (int lag = 0; lag < at.q; ++lag) {
          visit(at.of_ma(i, lag * k + j), ma()(lag * k + i, j));
        }
        if (j <= i) visit(at.of_root(i, j), root()(i, j));
      }
      if (at.fractional) visit(at.of_d(i), d()(i));
    }
  }

  template <class From>
  GPUTS_FN void load(From from) const {
    for_each([&](int position, Real& entry) { entry = from[position]; });
  }

  // The lanes that are not `usable` get NaN.
  template <class To>
  GPUTS_FN void store(To to, Mask usable = true) const {
    for_each([&](int position, Real& entry) {
      to.set(position, select(usable, entry, not_a_number()));
    });
  }
};
