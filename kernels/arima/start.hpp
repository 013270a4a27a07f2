// Hannan and Rissanen's (1982) starting values, from sample autocovariances alone.
//
// A long autoregression of order L gives the innovation variance s and the psi weights, so that
// cov(y(t), e(t - j)) = s psi(j). y is then regressed on its own lags and those of e, with the
// products of plain and seasonal terms left out. AR entries are returned as atanh of their partial
// autocorrelations. y: (N, T), zero past each length; start: (N, P).
#pragma once

#include "core/cholesky.hpp"
#include "core/durbin.hpp"
#include "core/lagged_products.hpp"

// Replaces coefficients by partial autocorrelations, pulled inside the unit interval.
GPUTS_FN void to_partials(Span<Real> phi, Int n) {
  for (Int k = n - 1; k >= 0; --k) {
    phi[k] = clamp(phi[k], -0.97, 0.97);
    step_down<Real>(phi, k);
  }
}

GPUTS_FN void unconstrain_ar(Span<Real> phi, Int n) {
  to_partials(phi, n);
  for (Int k = 0; k < n; ++k) phi[k] = 0.5 * log((1.0 + phi[k]) / (1.0 - phi[k]));
}

GPUTS_FN void make_invertible(Span<Real> theta, Int n) {
  for (Int k = 0; k < n; ++k) theta[k] = -theta[k];
  to_partials(theta, n);
  for (Int k = 0; k < n; ++k) step_up<Real>(theta, k);
  for (Int k = 0; k < n; ++k) theta[k] = -theta[k];
}

struct LaggedTerm {
  Int lag;
  bool innovation;
};

GPUTS_FN LaggedTerm lagged_term(const ArmaStartArgs& a, Int j) {
  if (j < a.p) return {j + 1, false};
  if ((j -= a.p) < a.q) return {j + 1, true};
  if ((j -= a.q) < a.seasonal_p) return {(j + 1) * a.period, false};
  return {(j - a.seasonal_p + 1) * a.period, true};
}

GPUTS_FN void arma_start(const ArmaStartArgs& a, const Index& series, Scratch scratch) {
  const Span<Real> acov = scratch.take<Real>(a.lags + 1), phi = scratch.take<Real>(a.lags);
  const Span<Real> psi = scratch.take<Real>(a.lags + 1);
  const Real length = a.length[series][0];
  const Int steps = longest(length);
  const Row<const double> y = a.y[series];
  const Span<Real> padded = scratch.take<Real>(steps + kLagsAPass);
  for (Int t = 0; t < steps; ++t) padded[t] = y[t];
  fill_zero<Real>(padded + steps, kLagsAPass);
  lagged_products(padded, padded, steps, a.lags, [&](Int h, Real sum) { acov[h] = sum; });

  // A short series stops early, lest the autoregression fit its noise.
  Real variance = acov[0];
  for (Int n = 0; n < a.lags; ++n) {
    Real sum = acov[n + 1];
    for (Int j = 0; j < n; ++j) sum = mul_sub(phi[j], acov[n - j], sum);
    phi[n] = select(length > double(2 * n), sum / variance, 0.0);
    variance = mul_sub(phi[n], sum, variance);
    step_up<Real>(phi, n);
  }
  psi[0] = variance;
  for (Int h = 1; h <= a.lags; ++h) {
    Real sum = 0.0;
    for (Int j = 1; j <= h; ++j) sum = mul_add(phi[j - 1], psi[h - j], sum);
    psi[h] = sum;
  }

  const auto covariance = [&](LaggedTerm one, LaggedTerm other) -> Real {
    const Int gap = other.lag - one.lag;
    if (one.innovation && other.innovation) return gap == 0 ? variance : Real(0.0);
    if (!one.innovation && !other.innovation) return acov[larger(gap, -gap)];
    const Int ahead = other.innovation ? gap : -gap;
    return ahead >= 0 ? psi[ahead] : Real(0.0);
  };
  const Span<Real> normal = scratch.take<Real>(a.P * a.P), start = scratch.take<Real>(a.P);
  for (Int i = 0; i < a.P; ++i) {
    const LaggedTerm term = lagged_term(a, i);
    start[i] = covariance({0, false}, term);
    for (Int j = 0; j <= i; ++j) normal[i * a.P + j] = covariance(term, lagged_term(a, j));
    normal[i * a.P + i] *= 1.0 + 1.0 / length;  // A ridge, for factors that nearly cancel.
  }
  factor_floored(normal, a.P, 1e-8);
  solve_factored(normal, a.P, start);
  unconstrain_ar(start, a.p);
  make_invertible(start + a.p, a.q);
  unconstrain_ar(start + (a.p + a.q), a.seasonal_p);
  make_invertible(start + (a.p + a.q + a.seasonal_p), a.seasonal_q);
  for (Int j = 0; j < a.P; ++j) a.start[series].set(j, select(is_finite(start[j]), start[j], 0.0));
}
