// The seasonal part and the trend of each series, as loess.hpp has them. Each of the further
// `rounds` weights the values by the bisquare of their remainders over six times the median size.
// If there are `gaps`, those have no weight in the season, and the trend sees straight lines across
// them. y, seasonal, trend, remainder: (N, T).
#pragma once

#include "core/sorting.hpp"
#include "seasons/bridge.hpp"
#include "seasons/loess.hpp"

// The fit by the tricube weights of a local mean, times the values' own. It is a line if `linear`.
// Where no value has any weight, it is the nearest one.
GPUTS_FN Real weighted_fit(Loess& tricube, bool linear, Span<Real> y, Span<Real> weights,
                           Int stride, Int count, Int at) {
  const Int first = tricube.prepare(count, at);
  Real total = 0.0, centre = 0.0, spread = 0.0, mean = 0.0, product = 0.0;
  GPUTS_ROLLED for (Int j = 0; j < tricube.width; ++j) {
    const Int place = (first + j) * stride;
    const double apart = double(j - tricube.before);
    const Real weight = tricube.weights[j] * weights[place];
    const Real moment = weight * apart;
    total += weight;
    centre += moment;
    spread = mul_add(moment, apart, spread);
    mean = mul_add(weight, y[place], mean);
    product = mul_add(moment, y[place], product);
  }
  const Real per_total = 1.0 / total;
  centre *= per_total;
  mean *= per_total;
  spread = mul_sub(centre, centre, spread * per_total);
  const double least = 0.001 * double(count - 1);
  const Real slope = mul_sub(centre, mean, product * per_total) / spread;
  const Real fit =
      select(Mask(linear) && spread > least * least, mul_sub(slope, centre, mean), mean);
  return select(total > 0.0, fit, y[larger(smaller(at, count - 1), 0) * stride]);
}

template <class Remainder>
GPUTS_FN void set_robust_weights(Span<Real> weights, Int steps, Remainder remainder) {
  Real count = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
    count += flag(!is_nan(remainder(t)));
    weights[t] = select(is_nan(remainder(t)), infinity(), fabs(remainder(t)));
  }
  sort_values(weights, steps);
  const Real reach = 6.0 * sorted_quantile(weights, count, 0.5);
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
    const Real share = select(reach > 0.0, fabs(remainder(t)) / reach, 0.0);
    const Real rest = 1.0 - share * share;
    weights[t] = select(share <= 0.001, 1.0, select(share <= 0.999, rest * rest, 0.0));
  }
}

GPUTS_FN void decompose_weighted(const StlArgs& a, Row<const double> given, Span<Real> y,
                                 Span<Real> seasonal, Span<Real> trend, Scratch scratch) {
  const Span<Real> of_season = scratch.take<Real>(a.T), of_trend = scratch.take<Real>(a.T);
  Loess within_season(a.seasonal_window, false, scratch), long_run(a.trend_window, false, scratch);
  const Scratch for_bridges = scratch;
  scratch.take<Real>(2 * a.T);
  const auto bridge = [&](Span<Real> rest) {
    if (!a.gaps) return;
    bridge_gaps(rest, given, a.T, for_bridges);
    GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
      y[t] = select(is_nan(given[t]), rest[t] + seasonal[t], y[t]);
    }
  };
  const Span<Real> bridged = scratch.take<Real>(a.T);
  GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
    seasonal[t] = trend[t] = 0.0;
    of_trend[t] = 1.0;
    bridged[t] = y[t];
  }
  bridge(bridged);
  GPUTS_ROLLED for (Int round = 0; round <= a.rounds; ++round) {
    if (round) {
      set_robust_weights(of_trend, a.T, [&](Int t) {
        return select(is_nan(given[t]), not_a_number(), y[t] - seasonal[t] - trend[t]);
      });
    }
    GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
      of_season[t] = select(is_nan(given[t]), 0.0, of_trend[t]);
      of_trend[t] = select(is_nan(given[t]), 1.0, of_trend[t]);
    }
    GPUTS_ROLLED for (Int pass = 0; pass < a.passes; ++pass) {
      stl_pass(
          y, a.T, a.period, seasonal, trend, scratch,
          [&](Span<Real> rest, Int phase, Int count, Int cycle) {
            return weighted_fit(within_season, a.seasonal_degree, rest + phase, of_season + phase,
                                a.period, count, cycle);
          },
          bridge,
          [&](Span<Real> rest, Int t) {
            return weighted_fit(long_run, true, rest, of_trend, 1, a.T, t);
          });
    }
  }
}

GPUTS_FN void stl(const StlArgs& a, const Index& series, Scratch scratch) {
  const Row<const double> given = a.y[series];
  const Span<Real> y = scratch.take<Real>(a.T);
  const Span<Real> seasonal = scratch.take<Real>(a.T), trend = scratch.take<Real>(a.T);
  const Real origin = given[0];
  for (Int t = 0; t < a.T; ++t) y[t] = given[t] - origin;
  if (a.rounds || a.gaps) {
    decompose_weighted(a, given, y, seasonal, trend, scratch);
  } else {
    const StlSettings settings = {a.period, a.seasonal_window, a.trend_window,
                                  a.seasonal_degree > 0, a.passes};
    decompose(y, a.T, settings, seasonal, trend, scratch);
  }
  for (Int t = 0; t < a.T; ++t) {
    a.seasonal[series].set(t, seasonal[t]);
    a.trend[series].set(t, trend[t] + origin);
    a.remainder[series].set(t, given[t] - origin - seasonal[t] - trend[t]);
  }
}
