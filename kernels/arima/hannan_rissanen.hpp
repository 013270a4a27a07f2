// Hannan and Rissanen's (1982) starting values, from sample autocovariances alone.
//
// A long autoregression of order L gives the innovation variance s and the psi weights, so that
// cov(y(t), e(t - j)) = s psi(j). y is then regressed on its own lags and those of e, with the
// products of plain and seasonal terms left out. AR entries are returned as atanh of their partial
// autocorrelations. y: (T), zero past its length.
#pragma once

#include "arima/model.hpp"
#include "core/cholesky.hpp"
#include "core/durbin.hpp"
#include "core/lagged_products.hpp"

// Replaces coefficients by partial autocorrelations, pulled inside the unit interval.
GPUTS_FN void to_partials(Span<Real> phi, Int n) {
  GPUTS_ROLLED for (Int k = n - 1; k >= 0; --k) {
    phi[k] = clamp(phi[k], -0.97, 0.97);
    step_down<Real>(phi, k);
  }
}

GPUTS_FN void unconstrain_ar(Span<Real> phi, Int n) {
  to_partials(phi, n);
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) phi[k] = 0.5 * log((1.0 + phi[k]) / (1.0 - phi[k]));
}

GPUTS_FN void make_invertible(Span<Real> theta, Int n) {
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) theta[k] = -theta[k];
  to_partials(theta, n);
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) step_up<Real>(theta, k);
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) theta[k] = -theta[k];
}

struct LaggedTerm {
  Int lag;
  bool innovation;
};

GPUTS_FN LaggedTerm lagged_term(const Model& model, Int j) {
  if (j < model.p) return {j + 1, false};
  if ((j -= model.p) < model.q) return {j + 1, true};
  if ((j -= model.q) < model.seasonal_p) return {(j + 1) * model.period, false};
  return {(j - model.seasonal_p + 1) * model.period, true};
}

GPUTS_FN void hannan_rissanen(const Model& model, Row<const double> y, Real length,
                              Span<Real> start, Scratch scratch) {
  const Int size = model.shapes();
  const Int lags = model.degree() + (model.q + model.seasonal_q ? larger(model.period, 8) : 0);
  const Span<Real> acov = scratch.take<Real>(lags + 1), phi = scratch.take<Real>(lags);
  const Span<Real> psi = scratch.take<Real>(lags + 1);
  const Int steps = longest(length);
  const Span<Real> padded = scratch.take<Real>(steps + kLagsAPass);
  for (Int t = 0; t < steps; ++t) padded[t] = y[t];
  fill_zero<Real>(padded + steps, kLagsAPass);
  lagged_products(padded, padded, steps, lags, [&](Int h, Real sum) { acov[h] = sum; });

  // A short series stops early, lest the autoregression fit its noise.
  Real variance = acov[0];
  GPUTS_ROLLED for (Int n = 0; n < lags; ++n) {
    Real sum = acov[n + 1];
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) sum = mul_sub(phi[j], acov[n - j], sum);
    phi[n] = select(length > double(2 * n), sum / variance, 0.0);
    variance = mul_sub(phi[n], sum, variance);
    step_up<Real>(phi, n);
  }
  psi[0] = variance;
  GPUTS_ROLLED for (Int h = 1; h <= lags; ++h) {
    Real sum = 0.0;
    GPUTS_ROLLED for (Int j = 1; j <= h; ++j) sum = mul_add(phi[j - 1], psi[h - j], sum);
    psi[h] = sum;
  }

  const auto covariance = [&](LaggedTerm one, LaggedTerm other) -> Real {
    const Int gap = other.lag - one.lag;
    if (one.innovation && other.innovation) return gap == 0 ? variance : Real(0.0);
    if (!one.innovation && !other.innovation) return acov[larger(gap, -gap)];
    const Int ahead = other.innovation ? gap : -gap;
    return ahead >= 0 ? psi[ahead] : Real(0.0);
  };
  const Span<Real> normal = scratch.take<Real>(size * size);
  GPUTS_ROLLED for (Int i = 0; i < size; ++i) {
    const LaggedTerm term = lagged_term(model, i);
    start[i] = covariance({0, false}, term);
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) normal[i * size + j] =
        covariance(term, lagged_term(model, j));
    normal[i * size + i] *= 1.0 + 1.0 / length;  // A ridge, for factors that nearly cancel.
  }
  factor_floored(normal, size, 1e-8);
  solve_factored(normal, size, start);
  unconstrain_ar(start, model.p);
  make_invertible(start + model.p, model.q);
  unconstrain_ar(start + (model.p + model.q), model.seasonal_p);
  make_invertible(start + (model.p + model.q + model.seasonal_p), model.seasonal_q);
  GPUTS_ROLLED for (Int j = 0; j < size; ++j) start[j] = select(is_finite(start[j]), start[j], 0.0);
  // Where no two neighbours are observed, a first coefficient of 0 is a saddle of the likelihood.
  if (model.p + model.q) start[0] = select(acov[1] == 0.0 && acov[0] > 0.0, 0.5, start[0]);
}
