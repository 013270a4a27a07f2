// Which searches call for rival starts: 0 for those that do, else -1.
//
// Several optima arise where the variance hardly changes, where one value dominates, or among
// several lags. A search from a start that was `given` is doubted only if that was infeasible.
// state: (N, W); extreme, given, verdict, keys: (N).
#pragma once

#include "garch/density.hpp"
#include "garch/returns.hpp"
#include "garch/space.hpp"
#include "search/state.hpp"

// A gain in log-likelihood over a constant variance, and a share of the sum of squares.
constexpr double kClearGain = 25.0, kDominant = 0.05;

// The objective with a constant variance of 1. Under a t, fat tails alone would pass for a gain, so
// it has the search's mean and nu.
GPUTS_FN Real steady_objective(const GarchDoubtsArgs& a, const Index& series,
                               Row<const double> point, Scratch scratch) {
  const Real count = a.nobs[series][0];
  if (!a.student) return 0.5 * count * (1.0 + kLogTwoPi);
  const Form<kAnyOrders> form(a);
  const Returns returns = standardized_returns(a, series, scratch);
  const MeanEquation mean(form, point, scratch);
  Density density(true, 1.0 / point[form.shape.nu()]);
  Real value = 0.0;
  for (Int t = 0, steps = longest(returns.steps); t < steps;) {
    for (const Int end = returns.next_end(t); t < end; ++t) {
      Real error = mean.error(returns, t);
      if (a.in_mean) error = mean.less_premium(error, 1.0);
      density.add(select(is_nan(error), 0.0, error * error));
      density.tidy(t + 1);
    }
    value = select(returns.steps == double(t), density.total(count), value);
  }
  return value;
}

GPUTS_FN void garch_doubts(const GarchDoubtsArgs& a, const Index& series, Scratch scratch) {
  const Shape shape = shape_of(a);
  const SearchRow<const double> search{a.state[series], shape.size()};
  const Real value = search.fields[kValue], extreme = a.extreme[series][0];
  const Real gain = steady_objective(a, series, search.point(), scratch) - value;
  const Mask unsure = search.point()[shape.omega()] <= search.lower()[shape.omega()] ||
                      !(search.fields[kOutcome] == double(kConverged));
  Mask doubtful = !(gain > kClearGain) || extreme * extreme > kDominant * a.nobs[series][0];
  doubtful =
      ((doubtful || unsure || shape.reach() > 1) && a.given[series][0] == 0.0) || !is_finite(value);
  a.keys[series].set(0, select(doubtful && a.verdict[series][0] == double(kOk), 0.0, -1.0));
}
