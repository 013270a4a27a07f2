// Seasonal-trend decomposition by loess (Cleveland and others 1990), of series that have one length
// of at least two periods.
#pragma once

#include "core/real.hpp"

struct StlSettings {
  Int period, seasonal_window, trend_window;
  bool is_seasonal_linear;
  Int passes;
};

// Those for a model's own use. The trend's window is the least odd number that is at least
// 1.5 period / (1 - 1.5 / the seasonal window).
GPUTS_FN StlSettings usual_settings(Int period) {
  constexpr Int kWindow = 11, kDenominator = 2 * kWindow - 3;
  return {period, kWindow, (3 * period * kWindow + kDenominator - 1) / kDenominator | 1, false, 2};
}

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

  // Readies the weights for a fit at position `at`, and returns the first of the values they take.
  GPUTS_FN Int prepare(Int count, Int at) {
    const Int first = larger(smaller(at - window / 2, count - window), 0);
    if (at - first != before || count != points) {
      before = at - first;
      width = smaller(window, count);
      points = count;
      make_weights();
    }
    return first;
  }

  // The fit at position `at` to `count` values that lie `stride` apart.
  GPUTS_FN Real operator()(Span<Real> y, Int stride, Int count, Int at) {
    const Int first = prepare(count, at);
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

// One pass, which improves both parts. within_season(rest, phase, count, cycle) smooths the values
// of one phase. adjusted(rest) may mend what the season leaves, before long_run(rest, t) smooths
// it.
template <class WithinSeason, class Adjusted, class LongRun>
GPUTS_FN void stl_pass(Span<Real> y, Int steps, Int period, Span<Real> seasonal, Span<Real> trend,
                       Scratch scratch, WithinSeason within_season, Adjusted adjusted,
                       LongRun long_run) {
  const Int extended = steps + 2 * period;
  const Span<Real> rest = scratch.take<Real>(steps), cycles = scratch.take<Real>(extended);
  Loess low_pass((period + 1) | 1, true, scratch);
  const Int whole = steps / period, over = steps - whole * period;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) rest[t] = y[t] - trend[t];
  GPUTS_ROLLED for (Int cycle = -1, t = 0; t < extended; ++cycle) {
    GPUTS_ROLLED for (Int phase = 0; phase < period && t < extended; ++phase, ++t) {
      cycles[t] = within_season(rest, phase, whole + (phase < over), cycle);
    }
  }
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) seasonal[t] = cycles[period + t];
  moving_average(cycles, extended, period);
  moving_average(cycles, steps + period + 1, period);
  moving_average(cycles, steps + 2, 3);
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) rest[t] =
      y[t] - (seasonal[t] -= low_pass(cycles, 1, steps, t));
  adjusted(rest);
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) trend[t] = long_run(rest, t);
}

// The decomposition with every value weighted alike.
GPUTS_FN void decompose(Span<Real> y, Int steps, const StlSettings& settings, Span<Real> seasonal,
                        Span<Real> trend, Scratch scratch) {
  const Int period = settings.period;
  Loess within_season(settings.seasonal_window, settings.is_seasonal_linear, scratch);
  Loess long_run(settings.trend_window, true, scratch);
  fill_zero<Real>(trend, steps);
  GPUTS_ROLLED for (Int pass = 0; pass < settings.passes; ++pass) {
    stl_pass(
        y, steps, period, seasonal, trend, scratch,
        [&](Span<Real> rest, Int phase, Int count, Int cycle) {
          return within_season(rest + phase, period, count, cycle);
        },
        [](Span<Real>) {}, [&](Span<Real> rest, Int t) { return long_run(rest, 1, steps, t); });
  }
}
