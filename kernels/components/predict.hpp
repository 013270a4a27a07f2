// A components model's one-step errors, the state predicted for the step after each series' last,
// and the forecasts from there or from a saved `state`. It filters y - x'b less its first value,
// with the variances divided by the largest. A start that the data leave open gives an infinite
// `spread`, or standard error. kSize is as in state_space/recursions.hpp.
// params: (N, P); future: (U, H, X), U = N or 1; state: (S, M), S = N or 0; residuals: (N, R),
// R = T or 0; last: (N, M); mean, spread: (N, H).
#pragma once

#include "components/system.hpp"

// Sets the parameters that the filter takes, and returns the largest variance.
GPUTS_FN Real relative_params(const ComponentsPredictArgs& a, Row<const double> given,
                              Span<Real> params) {
  Real largest = given[0];
  for (Int j = 0; j < a.P; ++j) params[j] = given[j];
  for (Int j = 1; j < a.C; ++j) largest = maximum(largest, params[j]);
  for (Int j = 0; j < a.C; ++j) {
    params[j] = select(largest > 0.0, params[j] / largest, j ? 0.0 : 1.0);
  }
  return largest;
}

template <int kSize>
GPUTS_FN void components_predict(const ComponentsPredictArgs& a, const Index& series,
                                 Scratch scratch) {
  const Span<Real> params = scratch.take<Real>(a.P), beta = params + (a.P - a.X);
  const Real sigma = sqrt(relative_params(a, a.params[series], params));
  const ComponentsSystem system(a, params, scratch);
  Kalman<kSize> filter(system, Index{}, scratch);
  const Int m = filter.m();
  const Row<const double> y = a.y[series], x = a.x[series];
  const auto unexplained = [&](Int t) {
    Real rest = y[t];
    for (Int j = 0; j < a.X; ++j) rest = mul_sub(beta[j], x[t * a.X + j], rest);
    return rest;
  };

  // The filter has its own copy of the system, whose start now keeps each series' last state.
  const Span<Real> last = system.mean.entries, last_cov = system.cov.entries;
  const Real length = a.length[series][0], first = unexplained(0);
  const Int steps = a.R ? a.R : longest(length);
  for (Int t = 0; t < steps; ++t) {
    const Innovation found = filter.observe(0, unexplained(t) - first, length > double(t));
    if (a.R) a.residuals[series].set(t, select(found.counted, found.error, not_a_number()));
    filter.advance();
    const Mask ends = length == double(t + 1);
    if (!any(ends)) continue;
    for (Int j = 0; j < m; ++j) last[j] = select(ends, filter.mean[j], last[j]);
    for (Int j = 0; j < m * m; ++j) last_cov[j] = select(ends, filter.cov[j], last_cov[j]);
  }
  last[a.order] += first;

  for (Int j = 0; j < m; ++j) {
    a.last[series].set(j, last[j]);
    filter.mean[j] = a.S ? a.state[series][j] : last[j];
  }
  for (Int j = 0; j < m * m; ++j) filter.cov[j] = last_cov[j];
  filter.resolving = false;
  for (Int h = 0; h < a.H; ++h) {
    Real variance;
    Real mean = filter.predict(0, variance);
    for (Int j = 0; j < a.X; ++j) {
      const Int at = h * a.X + j;
      mean = mul_add(beta[j], a.U == 1 ? Real(a.future.at(0, at)) : a.future[series][at], mean);
    }
    const Real spread = sqrt(maximum(variance, 0.0)) * sigma;
    a.mean[series].set(h, mean);
    a.spread[series].set(h, select(filter.unresolved > 0.0, infinity(), spread));
    filter.advance();
  }
}
