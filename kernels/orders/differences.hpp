// How often to difference each series, as in Hyndman and Khandakar (2008): once by the season if
// that has more than kStrongSeason of the detrended variance, and then for as long as KPSS's test
// rejects a level: at 5% for a series' first difference, and at 1% for any further one, which
// forfeits the drift and makes the forecasts' variance grow as the cube of the horizon. Each count
// is between its least and its most, where the length allows.
//
// Unless `scaled`, y is first taken less its first value and over its largest. Gaps must have been
// bridged. y: (N, T); length, and observed, which leaves out the gaps: (N); counts: (N, 2), d and
// D.
#pragma once

#include "core/lagged_products.hpp"
#include "seasons/loess.hpp"

constexpr double kStrongSeason = 0.64, kRounding = 0x1p-46;
constexpr double kFirstCritical = 0.463, kFurtherCritical = 0.739;

template <class Values>
GPUTS_FN Real squared_deviations(Values values, Int steps) {
  Real sum = 0.0, squares = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) sum += values(t);
  const Real mean = sum / double(steps);
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) squares =
      mul_add(values(t) - mean, values(t) - mean, squares);
  return squares;
}

GPUTS_FN Mask has_season(Span<Real> y, Int steps, Int period, Scratch scratch) {
  if (steps <= 2 * period) return false;
  const Span<Real> seasonal = scratch.take<Real>(steps), trend = scratch.take<Real>(steps);
  decompose(y, steps, usual_settings(period), seasonal, trend, scratch);
  const Real whole = squared_deviations([&](Int t) { return y[t]; }, steps);
  const Real detrended = squared_deviations([&](Int t) { return y[t] - trend[t]; }, steps);
  const Real left = squared_deviations([&](Int t) { return y[t] - trend[t] - seasonal[t]; }, steps);
  return detrended > 1e-20 * whole && 1.0 - left / detrended > kStrongSeason;
}

// The long-run variance has Bartlett's weights over the whole part of 3 sqrt(length) / 13 lags.
GPUTS_FN Mask has_unit_root(Span<Real> y, Real length, Real critical, Scratch scratch) {
  const Int steps = longest(length);
  const Span<Real> e = scratch.take<Real>(steps + kLagsAPass);
  Real total = 0.0, running = 0.0, squares = 0.0, lags = 0.0, variance = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) total += e[t] =
      select(length > double(t), y[t] - y[0], 0.0);
  const Real mean = total / length, reach = 3.0 * sqrt(length) / 13.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
    running += e[t] = select(length > double(t), e[t] - mean, 0.0);
    squares += select(length > double(t), running * running, 0.0);
  }
  fill_zero<Real>(e + steps, kLagsAPass);
  GPUTS_ROLLED for (Int h = 1; h <= longest(reach); ++h) lags += flag(reach >= double(h));
  lagged_products(e, e, steps, longest(lags), [&](Int h, Real sum) {
    const Real weight = h ? 2.0 * (1.0 - double(h) / (lags + 1.0)) : Real(1.0);
    variance += select(lags >= double(h), weight * sum, 0.0);
  });
  return squares / (length * variance) > critical;
}

struct Differenced {
  Span<Real> y;
  Real length, observed;

  GPUTS_FN Mask varies() const {
    Mask found = false;
    const Int steps = longest(length);
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      found = found || (length > double(t) && fabs(y[t] - y[0]) > kRounding);
    }
    return found;
  }

  // Returns how often it took differences at this lag.
  template <class Test>
  GPUTS_FN Real take(Int lag, Int least, Int most, Test is_needed) {
    Real count = 0.0;
    Mask going = true;
    GPUTS_ROLLED for (Int done = 0; done < most; ++done) {
      going = going && observed > double(lag + 1);
      if (any(going) && done >= least) going = going && varies() && is_needed();
      if (!any(going)) break;
      const Int steps = longest(length);
      GPUTS_ROLLED for (Int t = 0; t + lag < steps; ++t) y[t] =
          select(going, y[t + lag] - y[t], y[t]);
      length -= flag(going) * double(lag);
      observed -= flag(going) * double(lag);
      count += flag(going);
    }
    return count;
  }
};

GPUTS_FN void choose_differences(const ChooseDifferencesArgs& a, Queue& queue, Scratch scratch) {
  const bool tests_season = a.most_seasonal > a.least_seasonal;
  while (queue.refill(true, [&](Int item) { return tests_season ? a.length.at(item) : Int(0); })) {
    const Index series = queue.items;
    Scratch memory = scratch;
    const Real length = a.length[series][0];
    const Int steps = longest(length);
    const Span<Real> y = memory.take<Real>(steps);
    Real peak = 0.0;
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) peak = maximum(peak, fabs(y[t] = a.y[series][t]));
    const Real first = y[0], unit = select(peak > 0.0, peak, 1.0);
    GPUTS_ROLLED for (Int t = 0; t < steps && !a.scaled; ++t) y[t] = (y[t] - first) / unit;

    Differenced w{y, length, a.observed[series][0]};
    a.counts[series].set(1, w.take(a.period, a.least_seasonal, a.most_seasonal,
                                   [&] { return has_season(y, steps, a.period, memory); }));
    const auto needs_difference = [&] {
      const Real critical = select(w.length < length, kFurtherCritical, kFirstCritical);
      return has_unit_root(y, w.length, critical, memory);
    };
    a.counts[series].set(0, w.take(1, a.least, a.most, needs_difference));
  }
}
