// The forecasts from a state, with their standard errors and their skew.
//
// Each later miss d is uncorrelated with the state, so the state's covariance grows by g g' var d,
// where g holds the gains of ets/recursion.hpp. That is exact with an additive season, and of first
// order in the gains with a multiplicative one. Under relative errors a value is a product of
// independent normal factors. If their relative variances are v(i), and add up to V, it has the
// share 1 - sum v(i)^2 / V^2 of a lognormal value's skewness, which is `skew` when the earlier
// factors are taken as equal. state: (N, 2 + m); mean, spread, skew: (N, H).
#pragma once

#include "ets/recursion.hpp"

GPUTS_FN void ets_forecast(const EtsForecastArgs& a, const Index& series, Scratch scratch) {
  const Row<const double> theta = a.params[series];
  const Int period = a.S - 2;
  const Mask is_relative = a.choice[series][0] == 1.0, multiplies = a.choice[series][2] == 2.0;
  const Real alpha = theta[kAlpha], beta = theta[kBeta], gamma = theta[kGamma], phi = theta[kPhi];
  const Real sigma2 = theta[a.P - 1];
  // Each seasonal term's variance, and its covariances with the level and the slope.
  const Span<Real> own = scratch.take<Real>(3 * period);
  const Span<Real> with_level = own + period, with_slope = own + 2 * period;
  fill_zero<Real>(own, 3 * period);
  Real level = a.state[series][0], slope = a.state[series][1];
  Real of_level = 0.0, between = 0.0, of_slope = 0.0;
  GPUTS_ROLLED for (Int h = 0, place = 0; h < a.H; ++h, place = next_place(place, period)) {
    slope *= phi;
    level += slope;
    of_slope *= phi * phi;
    of_level += 2.0 * phi * between + of_slope;
    between = mul_add(phi, between, of_slope);
    GPUTS_ROLLED for (Int j = 0; j < period; ++j) with_level[j] += with_slope[j] *= phi;

    const Real season = a.state[series][2 + place];
    const Real by_level = select(multiplies, season, 1.0),
               by_season = select(multiplies, level, 1.0);
    const Real mean = select(multiplies, level * season, level + season);
    const Real of_mean = by_level * (by_level * of_level + 2.0 * by_season * with_level[place]) +
                         (by_season * by_season + select(multiplies, of_level, 0.0)) * own[place];
    const Real of_miss = sigma2 * select(is_relative, mul_add(mean, mean, of_mean), 1.0);
    const Real variance = of_mean + of_miss, latest = of_miss / variance;
    a.mean[series].set(h, mean);
    a.spread[series].set(h, sqrt(variance));
    const Real skew =
        1.0 - latest * latest - (1.0 - latest) * (1.0 - latest) / double(larger(h, 1));
    a.skew[series].set(h, select(is_relative && mean > 0.0 && variance > 0.0, skew, 0.0));

    // Near a level of 0, a miss is still no larger than the values that it is a share of.
    const Real reach = sqrt(mul_add(level, level, of_level));
    const Real per_level = select(multiplies, select(level < 0.0, -1.0, 1.0) / reach, 1.0);
    const Real to_level = alpha / by_level, to_slope = beta / by_level,
               to_season = gamma * per_level;
    of_level += to_level * to_level * of_miss;
    between += to_level * to_slope * of_miss;
    of_slope += to_slope * to_slope * of_miss;
    own[place] += to_season * to_season * of_miss;
    with_level[place] += to_level * to_season * of_miss;
    with_slope[place] += to_slope * to_season * of_miss;
  }
}
