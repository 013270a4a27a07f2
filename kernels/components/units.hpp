// The working units of a components model, in which y is divided by `scale`, and each regressor by
// the root mean square of its distance from its first value. components/parameters.hpp describes
// `unit` and `least`; the latter is detectable[0] / n^detectable[1], where n, at least 10, counts
// those `observed`: the `nobs` of the likelihood and those `lost`. `offset` takes a working
// log-likelihood to the caller's. A steady `drift` that the model has no state for is not a perfect
// fit, so such a series is not constant. y: (N, T); x: (N, T, X); detectable: (C, 2); unit: (N, P);
// least: (N, C); the rest: (N).
#pragma once

#include "core/status.hpp"

GPUTS_FN void components_units(const ComponentsUnitsArgs& a, const Index& series, Scratch) {
  const Row<const double> y = a.y[series], x = a.x[series];
  const Real length = a.length[series][0], scale = a.scale[series][0];
  const Real nobs = a.nobs[series][0], count = nobs + double(a.lost);
  const Real log_count = log(maximum(count, 10.0));
  const auto is_observed = [&](Int t) { return length > double(t) && !is_nan(y[t]); };
  for (Int j = 0; j < a.C; ++j) {
    a.least[series].set(j, a.detectable.at(j, 0) * exp(-a.detectable.at(j, 1) * log_count));
    a.unit[series].set(j, scale * scale);
  }
  for (Int j = a.C; j < a.P - a.X; ++j) a.unit[series].set(j, 1.0);
  for (Int j = 0; j < a.X; ++j) {
    Real squares = 0.0;
    for (Int t = 0; t < a.T; ++t) {
      const Real moved = select(is_observed(t), x[t * a.X + j] - x[j], 0.0);
      squares = mul_add(moved, moved, squares);
    }
    a.unit[series].set(a.P - a.X + j, scale / select(squares == 0.0, 1.0, sqrt(squares / length)));
  }
  a.observed[series].set(0, count);
  a.offset[series].set(0, -nobs * log(scale));

  const Real status = a.status_of_data[series][0];
  const Mask is_steady = status == double(kConstant);
  Real peak = 0.0;
  for (Int t = any(is_steady) ? 0 : a.T; t < a.T; ++t) {
    peak = maximum(peak, select(is_observed(t), fabs(y[t]), 0.0));
  }
  const Mask drifts = is_steady && fabs(a.drift[series][0]) > 1e-13 * peak;
  a.status[series].set(0, select(drifts, double(kOk), status));
}
