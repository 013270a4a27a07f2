// e(t) = sqrt(h(t)) z(t), with the level equal to `start` before the sample, or else from a state
// as garch/filter.hpp has it. Any kappa sqrt(h(t)) is added to the errors that are returned.
// z, errors: (N, T); params: (N, P); start: (N); state: (N, S or 0).
#pragma once

#include "garch/recursion.hpp"

GPUTS_FN void garch_simulate(const GarchSimulateArgs& a, const Index& series, Scratch scratch) {
  const Form<kAnyOrders> form(a);
  Volatility<Form<kAnyOrders>> volatility(form, a.params[series], scratch);
  if (!a.S) volatility.settle_at(a.start[series][0]);
  for (Int i = 0; a.S && i < form.reach(); ++i) volatility.ahead[i] += a.state[series][i];
  const Real kappa = a.in_mean ? a.params[series][form.shape.kappa()] : Real(0.0);
  const Row<const double> draws = a.z[series];
  const Row<double> errors = a.errors[series];
  for (Int t = 0; t < a.T; ++t) {
    const Real level = volatility.level(), z = draws[t];
    const Real deviation = form.exponential() ? exp(0.5 * level) : sqrt(level);
    const Real error = z * deviation;
    errors.set(t, mul_add(kappa, deviation, error));
    volatility.push(level, news_of(form.exponential(), form.exponential() ? z : error));
  }
}
