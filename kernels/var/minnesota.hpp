// The posterior of a VAR(p) under a normal-inverse-Wishart prior of the Minnesota kind. Given
// Sigma, the coefficients of lag l of variable j have the covariance Sigma tightness^2 / (l
// s(j))^2, and the mean `own_lag` on a variable's own first lag, else 0. s(j)^2 is the residual
// variance of the variable's own autoregression. Sigma has k + 2 degrees of freedom and the mean
// diag(s^2), and the fixed terms are flat. The prior adds to the diagonal of the design's cross
// products, and the log of the evidence is a sum over the diagonal of their Cholesky factor, less
// terms that only the sizes fix. A tightness of 0 is chosen by that, on a grid and then in ever
// finer steps. params: (N, P), the VAR's at their posterior means, the tightness and that sum;
// spread: (N, E, E), W such that the coefficients' covariance is Sigma (x) W W', unless E is 0.
#pragma once

#include "var/factor.hpp"

constexpr int kTightnessGrid = 9;  // Half a decade apart, from 0.001 to 10.
constexpr int kTightnessRefinements = 8;
constexpr double kLogTen = 2.302585092994046;

// Writes each variable's s^2, from the rows of R that the fixed terms leave.
GPUTS_FN void own_variances(const Design& design, const Triangle& r, Span<Real> variances,
                            Scratch scratch) {
  const Int fixed = design.fixed, p = design.p;
  GPUTS_ROLLED for (Int v = 0; v < design.k; ++v) {
    const auto fill = [&](Int j, Span<Real> column) {
      const Int c = design.at(j < p ? j + 1 : 0, v);
      for (Int i = fixed; i < r.size; ++i) column[i - fixed] = i <= c ? Real(r[i][c]) : Real(0.0);
    };
    gram_schmidt(p + 1, r.size - fixed, scratch, fill, [&](Int i, Int, Real value) {
      if (i == p) variances[v] = value * value / (design.count() - double(fixed + p));
    });
  }
}

GPUTS_FN void minnesota(const MinnesotaArgs& a, const Index& series, Scratch scratch) {
  const Design design(a, series, scratch);
  const Triangle r = factor(design, scratch);
  const Int k = a.V, fixed = design.fixed, explaining = design.explaining;
  const Span<Real> variances = scratch.take<Real>(k);
  own_variances(design, r, variances, scratch);
  Mask is_singular = false;
  Real constant = 0.0;
  for (Int c = 0; c < fixed; ++c) {
    is_singular = is_singular || r[c][c] == 0.0;
    constant -= double(k) * log(r[c][c]);
  }
  for (Int v = 0; v < k; ++v) {
    is_singular = is_singular || variances[v] == 0.0;
    constant += 0.5 * double(k + 2) * log(variances[v]);
    const Int lag = design.at(1, v);
    for (Int i = 0; i <= lag; ++i) r[i][explaining + v] -= a.own_lag * r[i][lag];
  }

  const Triangle products(r.size - fixed, scratch), posterior(r.size - fixed, scratch);
  const Int size = products.size;
  fill_zero<Real>(products.entries, size * (size + 1) / 2);
  for (Int i = 0; i < size; ++i) {
    const Span<Real> row = r[fixed + i] + fixed;
    for (Int j = i; j < size; ++j) take_multiple(products[j], -row[j], row, j, size);
  }
  const Real freedom = design.count() + double(k + 2);
  const int trials = a.tightness > 0.0 ? 0 : kTightnessGrid + 2 * kTightnessRefinements;
  Real best = 0.0, most = -infinity(), centre = 0.0, tightness = a.tightness, evidence = 0.0;
  double step = 0.5;
  GPUTS_ROLLED for (int trial = 0; trial <= trials; ++trial) {
    const int later = trial - kTightnessGrid;
    if (later >= 0 && later % 2 == 0) {
      centre = best;
      step /= 2;
    }
    Real decades = later < 0 ? Real(0.5 * trial - 3.0) : centre + step * (1 - later % 2 * 2);
    decades = trial == trials ? best : clamp(decades, -3.0, 1.0);
    if (trials) tightness = exp(kLogTen * decades);
    evidence = constant;
    for (Int i = 0; i < size; ++i) {
      const Int lag = design.lag(fixed + i);
      const Real weight = lag ? double(lag) / tightness : Real(1.0);
      const Real precision = weight * weight * variances[i % k];
      for (Int j = i; j < size; ++j) posterior[i][j] = products[i][j];
      posterior[i][i] += precision;
      factor_row(posterior, i);
      const Real pivot = posterior[i][i];
      evidence -= lag ? 0.5 * double(k) * log(pivot * pivot / precision) : freedom * log(pivot);
    }
    best = select(evidence > most, decades, best);
    most = maximum(most, evidence);
  }

  // With the prior's mean put back, the factor is that of an ordinary regression.
  for (Int i = 0; i < size; ++i) {
    for (Int j = i; j < size; ++j) r[fixed + i][fixed + j] = posterior[i][j];
  }
  for (Int v = 0; v < k; ++v) {
    const Int lag = design.at(1, v);
    for (Int i = 0; i <= lag; ++i) r[i][explaining + v] += a.own_lag * r[i][lag];
  }
  const Real status = select(is_singular, kSingular, select(is_finite(evidence), kOk, kNotFinite));
  const auto or_nan = [&](Real value) { return select(has_params(status), value, not_a_number()); };
  const Row<double> params = a.params[series];
  const Span<Real> found = scratch.take<Real>(explaining);
  const Real root_of_freedom = sqrt(freedom - double(k + 1));
  for (Int i = 0; i < k; ++i) {
    solve_equation(design, r, i, found);
    for (Int c = 0; c < explaining; ++c)
      params.set(design.places.coefficient(i, c), or_nan(found[c]));
    for (Int j = 0; j <= i; ++j) {
      params.set(design.places.root(i, j),
                 or_nan(r[explaining + j][explaining + i] / root_of_freedom));
    }
  }
  params.set(a.P - 2, or_nan(tightness));
  params.set(a.P - 1, or_nan(evidence));
  a.status[series].set(0, status);
  if (!a.E) return;
  const Triangle w = root_of_precision(design, r, scratch);
  for (Int i = 0; i < a.E; ++i) {
    for (Int j = 0; j < a.E; ++j)
      a.spread[series].set(i * a.E + j, or_nan(j < i ? Real(0.0) : Real(w[i][j])));
  }
}
