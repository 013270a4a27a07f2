// Predictions from y(t) = forcing(t) + ar(1) y(t - 1) + ... + ar(P) y(t - P) + e(t). A missing
// value is replaced by its prediction, or in the first P steps by the value before it, and an
// unknown forcing by the latest known one. With C the covariance of the errors in the last P
// values, the prediction has the variance 1 + ar' C ar, in units of that of e. y, forcing, mean,
// variance, filled: (N, T); ar: (N, P).
#pragma once

#include "linear/triangle.hpp"

GPUTS_FN void lagged_predict(const LaggedPredictArgs& a, const Index& series, Scratch scratch) {
  const Int order = a.P;
  const Span<Real> ar = scratch.take<Real>(order);  // The oldest lag comes first.
  const Span<Real> values = scratch.take<Real>(a.T);
  const Span<Real> covariance = scratch.take<Real>(order * order);
  const Span<Real> cross = scratch.take<Real>(order);
  for (Int j = 0; j < order; ++j) ar[j] = a.ar[series][order - 1 - j];
  fill_zero<Real>(covariance, order * order);
  Real forcing = 0.0;
  Int uncertain_until = 0;
  for (Int t = 0; t < a.T; ++t) {
    const Real given = a.y[series][t];
    const Real offered = a.forcing[series][t];
    forcing = select(is_nan(offered), forcing, offered);
    const Mask is_missing = is_nan(given);
    if (t < order) {
      values[t] = t ? select(is_missing, values[t - 1], given) : given;
      a.filled[series].set(t, values[t]);
      a.mean[series].set(t, not_a_number());
      a.variance[series].set(t, not_a_number());
      continue;
    }
    const Real mean = forcing + inner_product(ar, values + (t - order), 0, order);
    values[t] = select(is_missing, mean, given);
    Real variance = 1.0;
    if (any(is_missing)) uncertain_until = t + order + 1;
    if (t < uncertain_until && order) {
      for (Int i = 0; i < order; ++i)
        cross[i] = inner_product(covariance + i * order, ar, 0, order);
      variance += inner_product(cross, ar, 0, order);
      const Int last = order - 1;
      for (Int i = 0; i < last; ++i) {
        const Span<Real> row = covariance + i * order;
        for (Int j = 0; j < last; ++j) row[j] = row[order + j + 1];
        row[last] = select(is_missing, cross[i + 1], 0.0);
      }
      for (Int j = 0; j < last; ++j) covariance[last * order + j] = covariance[j * order + last];
      covariance[last * order + last] = select(is_missing, variance, 0.0);
    }
    a.filled[series].set(t, values[t]);
    a.mean[series].set(t, mean);
    a.variance[series].set(t, variance);
  }
}
