// The trend that minimises the sum of (y - trend)^2 over the values that are present, plus
// `smoothing` times that of its squared second differences. The least cost from step t on is
// x' P x - 2 q' x in the level and the slope x, so one pass back finds P and q, and one forwards
// follows them. Unlike the banded system's, its rounding does not grow with the smoothing.
// y, trend, cycle: (N, T); past an end, both results are NaN.
#pragma once

#include "core/real.hpp"

GPUTS_FN void hodrick_prescott(const HodrickPrescottArgs& a, const Index& series, Scratch scratch) {
  const Real length = a.length[series][0];
  const Span<Real> y = scratch.take<Real>(a.T);
  // The slope changes into step t by push - on_level level - on_slope slope.
  const Span<Real> rules = scratch.take<Real>(3 * a.T);
  Real origin = not_a_number();
  for (Int t = 0; t < a.T; ++t) {
    y[t] = select(length > double(t), a.y[series][t], not_a_number());
    origin = select(is_nan(origin), y[t], origin);
  }
  Real p11 = 0.0, p12 = 0.0, p22 = 0.0, q1 = 0.0, q2 = 0.0;
  for (Int t = a.T - 1; t >= 0; --t) {
    const Mask is_present = !is_nan(y[t]);
    p11 += flag(is_present);
    q1 += select(is_present, y[t] - origin, 0.0);
    if (!t) break;
    const Real gain = 1.0 / (a.smoothing + p22);
    const Real push = rules[3 * t] = gain * q2;
    const Real on_level = rules[3 * t + 1] = gain * p12;
    const Real on_slope = rules[3 * t + 2] = gain * p22;
    p11 = mul_sub(on_level, p12, p11);
    q1 = mul_sub(push, p12, q1);
    p22 = mul_add(a.smoothing, on_slope, mul_add(2.0 * a.smoothing, on_level, p11));
    p12 = mul_add(a.smoothing, on_level, p11);
    q2 = mul_add(a.smoothing, push, q1);
  }
  const Real determinant = mul_sub(p12, p12, p11 * p22);
  Real level = mul_sub(p12, q2, p22 * q1) / determinant;
  Real slope = mul_sub(p12, q1, p11 * q2) / determinant;
  for (Int t = 0; t < a.T; ++t) {
    if (t) {
      level += slope;
      slope += mul_sub(rules[3 * t + 2], slope, mul_sub(rules[3 * t + 1], level, rules[3 * t]));
    }
    a.trend[series].set(t, select(length > double(t), level + origin, not_a_number()));
    a.cycle[series].set(t, (y[t] - origin) - level);
  }
}
