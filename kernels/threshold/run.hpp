// D runs of each series' model, as threshold/fit.hpp has it. A value that is not `given` becomes
// its one-step prediction plus sigma times a shock, or among the first steps the value before it.
// The shocks and the results are those of the last H steps, and run K takes row K % S of the
// shocks. params: (N, P); given: (N, T); shocks: (S, H); expected, values: (K, H), K = N D.
#pragma once

#include "core/real.hpp"

GPUTS_FN void setar_run(const SetarRunArgs& a, const Index& run, Scratch scratch) {
  const Int reach = larger(a.order, a.delay), width = a.order + 1, first = a.T - a.H;
  Index series = {}, draw = {};
  GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) {
    set_lane(series, l, lane_of(run, l) / (a.K / a.N));
    set_lane(draw, l, lane_of(run, l) % a.S);
  }
  const Span<Real> params = scratch.take<Real>(a.P), y = scratch.take<Real>(a.T);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) params[j] = a.params[series][j];
  const Real sigma = sqrt(params[a.P - 1]);
  GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
    Real expected = not_a_number(), made = t ? Real(y[t - 1]) : Real(not_a_number());
    if (t >= reach) {
      const Mask is_low = y[t - a.delay] <= params[2 * width];
      expected = select(is_low, params[0], params[width]);
      GPUTS_ROLLED for (Int j = 1; j < width; ++j) {
        expected = mul_add(select(is_low, params[j], params[width + j]), y[t - j], expected);
      }
      made = t < first ? expected : mul_add(sigma, a.shocks[draw][t - first], expected);
    }
    const Real given = a.given[series][t];
    y[t] = select(is_nan(given), made, given);
    if (t < first) continue;
    a.expected[run].set(t - first, expected);
    a.values[run].set(t - first, y[t]);
  }
}
