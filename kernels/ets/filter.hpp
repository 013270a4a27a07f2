// The state after each series' last step: the level, the slope, and the seasonal terms from the
// next step on. Where U is T, also the one-step misses, and those over mu for relative errors.
// params: (N, P); choice: (N, 3); state: (N, 2 + m); misses, errors: (N, U).
#pragma once

#include "ets/recursion.hpp"

GPUTS_FN void ets_filter(const EtsFilterArgs& a, const Index& series, Scratch scratch) {
  GivenEts given;
  given.load(a, series, scratch);
  const Sample& sample = given.sample;
  const Int period = given.smoother.period;
  const Span<Real> ring = scratch.take<Real>(period);
  const Real length = a.length[series][0];
  Real last_level = 0.0, last_slope = 0.0;
  given.smoother.run(sample, ring, [&](Int t, Int, const EtsStep& step, Real level, Real slope) {
    last_level = select(length > double(t), level, last_level);
    last_slope = select(length > double(t), slope, last_slope);
    if (!a.U) return;
    const Real miss = select(step.is_seen, step.miss, not_a_number());
    a.misses[series].set(t, miss * sample.scale);
    a.errors[series].set(t,
                         select(given.smoother.is_relative, miss / step.mean, miss * sample.scale));
  });
  GPUTS_ROLLED for (Int t = sample.steps; t < a.U; ++t) {
    a.misses[series].set(t, not_a_number());
    a.errors[series].set(t, not_a_number());
  }
  a.state[series].set(0, mul_add(last_level, sample.scale, sample.origin));
  a.state[series].set(1, last_slope * sample.scale);
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) ring[j] *= given.unit_of(kInitialSeasons);
  store_from_end(ring, period, length, a.state[series].from(2));
}
