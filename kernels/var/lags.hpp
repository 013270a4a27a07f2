// The order q, from `least` to p, that minimises log det S(q) + penalty q k^2 / n on the n rows
// that order p leaves. S(q) holds the residuals' cross products: those of the last k columns of R,
// over the rows below the columns that order q uses. So each lower order adds k rows to the one
// above. The penalty is 2 for criterion 0 (AIC), log n for 1 (BIC) and 2 log log n for 2
// (Hannan-Quinn). y: (N, T, V); x: (N, T, X); lags, status: (N).
#pragma once

#include "var/factor.hpp"

GPUTS_FN Real penalty_of(Int criterion, Real count) {
  if (criterion == 0) return 2.0;
  return criterion == 1 ? log(count) : 2.0 * log(log(count));
}

GPUTS_FN void var_lags(const VarLagsArgs& a, const Index& series, Scratch scratch) {
  const Design design(a, series, scratch);
  const Triangle r = factor(design, scratch);
  const Int k = a.V;
  const Int explaining = design.explaining;
  const Triangle residual(k, scratch);
  const Span<Real> row = scratch.take<Real>(k);
  for (Int i = 0; i < k; ++i) {
    for (Int j = i; j < k; ++j) residual[i][j] = r[explaining + i][explaining + j];
  }
  const Real each_lag = penalty_of(a.criterion, design.count()) * double(k * k) / design.count();
  Real best = mul_add(each_lag, double(a.p), log_determinant(residual, 0));
  Real chosen = double(a.p);
  for (Int order = a.p - 1; order >= a.least; --order) {
    for (Int v = 0; v < k; ++v) {
      for (Int j = 0; j < k; ++j) row[j] = r[design.at(order + 1, v)][explaining + j];
      absorb_row(residual, row);
    }
    const Real value = mul_add(each_lag, double(order), log_determinant(residual, 0));
    chosen = select(value <= best, double(order), chosen);
    best = minimum(best, value);
  }
  const Real status = status_of(r);
  a.lags[series].set(0, select(has_params(status), chosen, double(a.least)));
  a.status[series].set(0, status);
}
