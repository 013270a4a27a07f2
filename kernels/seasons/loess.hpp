// Seasonal-trend decomposition by loess (Cleveland and others 1990), with no robustness weights, of
// series that have one length of at least two periods.
#pragma once

#include "core/real.hpp"

constexpr Int kSeasonalWindow = 11;
constexpr int kStlPasses = 2;

// A local mean or line with tricube weights. Away from the ends they are the same at every point.
struct Loess {
  Int window;
  bool linear;
  Span<Real> weights;
  Int before = 0, width = 0, points = 0;  // What the weights were last made for.

  GPUTS_FN Loess(Int size, bool is_linear, Scratch& scratch)
      : window(size), linear(is_linear), weights(scratch.take<Real>(size)) {}

  GPUTS_COLD void make_weights() const {
    const double reach =
        double(larger(before, width - 1 - before) + larger(window - points, 0) / 2);
    const Real per_reach = 1.0 / reach;
    Real total = 0.0, centre = 0.0, spread = 0.0;
    GPUTS_ROLLED for (Int j = 0; j < width; ++j) {
      const Real apart = double(j - before), share = fabs(apart) * per_reach;
      const Real rest = 1.0 - share * share * share;
      total += weights[j] = select(fabs(apart) <= 0.999 * reach, rest * rest * rest, 0.0);
      centre = mul_add(weights[j], apart, centre);
    }
    const Real per_total = 1.0 / total;
    centre *= per_total;
    GPUTS_ROLLED for (Int j = 0; j < width; ++j) {
      const Real off_centre = double(j - before) - centre;
      spread = mul_add((weights[j] *= per_total) * off_centre, off_centre, spread);
    }
    if (!linear) return;
    const Real tilt = select(sqrt(spread) > 0.001 * double(points - 1), centre / spread, 0.0);
    GPUTS_ROLLED for (Int j = 0; j < width; ++j) weights[j] *=
        1.0 - tilt * (double(j - before) - centre);
  }

  // The fit at position `at` to `count` values that lie `stride` apart.
  GPUTS_FN Real operator()(Span<Real> y, Int stride, Int count, Int at) {
    const Int first = larger(smaller(at - window / 2, count - window), 0);
    if (at - first != before || count != points) {
      before = at - first;
      width = smaller(window, count);
      points = count;
      make_weights();
    }
    Real sum = 0.0;
    GPUTS_ROLLED for (Int j = 0; j < width; ++j) sum =
        mul_add(weights[j], y[(first + j) * stride], sum);
    return sum;
  }
};

// In place, leaving count - window + 1 means.
GPUTS_FN void moving_average(Span<Real> values, Int count, Int window) {
  const Real share = 1.0 / double(window);
  Real sum = 0.0;
  GPUTS_ROLLED for (Int t = 0; t + 1 < window; ++t) sum += values[t];
  GPUTS_ROLLED for (Int t = 0; t + window <= count; ++t) {
    sum += values[t + window - 1];
    const Real oldest = values[t];
    values[t] = sum * share;
    sum -= oldest;
  }
}

GPUTS_FN void decompose(Span<Real> y, Int steps, Int period, Span<Real> seasonal, Span<Real> trend,
                        Scratch scratch) {
  const Int extended = steps + 2 * period;
  const Span<Real> rest = scratch.take<Real>(steps), cycles = scratch.take<Real>(extended);
  // The least odd number that is at least 1.5 period / (1 - 1.5 / kSeasonalWindow).
  const Int denominator = 2 * kSeasonalWindow - 3;
  const Int trend_window = (3 * period * kSeasonalWindow + denominator - 1) / denominator | 1;
  Loess within_season(kSeasonalWindow, false, scratch), low_pass((period + 1) | 1, true, scratch);
  Loess long_run(trend_window, true, scratch);
  const Int whole = steps / period, over = steps - whole * period;
  fill_zero<Real>(trend, steps);
  GPUTS_ROLLED for (int pass = 0; pass < kStlPasses; ++pass) {
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) rest[t] = y[t] - trend[t];
    GPUTS_ROLLED for (Int cycle = -1, t = 0; t < extended; ++cycle) {
      GPUTS_ROLLED for (Int phase = 0; phase < period && t < extended; ++phase, ++t) {
        cycles[t] = within_season(rest + phase, period, whole + (phase < over), cycle);
      }
    }
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) seasonal[t] = cycles[period + t];
    moving_average(cycles, extended, period);
    moving_average(cycles, steps + period + 1, period);
    moving_average(cycles, steps + 2, 3);
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) rest[t] =
        y[t] - (seasonal[t] -= low_pass(cycles, 1, steps, t));
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) trend[t] = long_run(rest, 1, steps, t);
  }
}
