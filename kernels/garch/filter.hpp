// The errors and their conditional variances in the caller's units, aligned with y and NaN where
// there is none; and the state, which is what the past adds to the next few levels and then to the
// next few means. There, a missing lag is taken at the mean of the process.
// params: (N, P); drift: (N); errors, variance: (N, R), R = T or 0; state: (N, reach + lags).
#pragma once

#include "garch/recursion.hpp"
#include "garch/returns.hpp"

GPUTS_FN Real mean_square(const Returns& returns, const MeanEquation& mean) {
  Real squares = 0.0, count = 0.0;
  for (Int t = 0, steps = longest(returns.steps); t < steps; ++t) {
    const Real error = mean.error(returns, t);
    const Mask observed = returns.steps > double(t) && !is_nan(error);
    squares += select(observed, error * error, 0.0);
    count += flag(observed);
  }
  return squares / count;
}

// What the values before step t add to the mean i steps later.
GPUTS_FN Real carried_mean(const Returns& returns, const MeanEquation& mean, Int t, Int i) {
  Real rest = 1.0, sum = 0.0;
  for (Int j = 0; j < returns.lags; ++j) rest -= mean.coefficient[j];
  for (Int j = i; j < returns.lags; ++j) {
    const Real value = returns.column(j - i, t);
    sum = mul_add(mean.coefficient[j], select(is_nan(value), mean.constant / rest, value), sum);
  }
  return sum;
}

template <int kLayout>
GPUTS_FN void garch_filter(const GarchFilterArgs& a, const Index& series, Scratch scratch) {
  const Form<kLayout> form(a);
  const Row<const double> params = a.params[series];
  const Span<Real> state = scratch.take<Real>(a.S);
  const Returns returns(a, series, scratch);
  MeanEquation mean(form, params, scratch);
  if (!a.constant) mean.constant = a.drift[series][0];
  Volatility<Form<kLayout>> volatility(form, params, scratch);
  const Real start = mean_square(returns, mean);
  volatility.settle_at(form.exponential() ? log(start) : start);
  const Mask flat = has_no_variance(form.shape, params);

  for (Int t = 0; t < a.R; ++t) {
    a.errors[series].set(t, not_a_number());
    a.variance[series].set(t, not_a_number());
  }
  for (Int t = 0, steps = longest(returns.steps); t < steps;) {
    for (const Int end = returns.next_end(t); t < end; ++t) {
      Real error = mean.error(returns, t);
      const Real level = volatility.level();
      const Real root = form.exponential() ? exp(-0.5 * level) : Real(1.0);
      if (form.in_mean()) {
        error = mean.less_premium(error, form.exponential() ? 1.0 / root : sqrt(level));
      }
      News news = news_of(form.exponential(), error * root);
      if (form.gaps() || mean.columns) {
        news = select(is_nan(error), expected_news(form.exponential(), level), news);
      }
      volatility.push(level, news);
      if (!a.R) continue;
      const Mask within = returns.steps > double(t);
      const Real variance = select(flat, 0.0, form.exponential() ? 1.0 / (root * root) : level);
      a.errors[series].set(a.lags + t, select(within, error, not_a_number()));
      a.variance[series].set(a.lags + t, select(within, variance, not_a_number()));
    }

    const Mask ends = returns.steps == double(t);
    for_each<Form<kLayout>::kLags>(form.reach(), [&](Int i) {
      const Real carried = volatility.ahead[i] - params[form.shape.omega()];
      state[i] = select(ends, select(flat, 0.0, carried), state[i]);
    });
    for (Int i = 0; i < a.lags; ++i) {
      Real& entry = state[form.reach() + i];
      entry = select(ends, carried_mean(returns, mean, t, i), entry);
    }
  }
  for (Int j = 0; j < a.S; ++j) a.state[series].set(j, state[j]);
}
