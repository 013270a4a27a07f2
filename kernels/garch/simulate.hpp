// e(t) = sqrt(h(t)) z(t), with x equal to `start` before the sample.
// z, errors: (N, T); params: (N, P), from omega on; start: (N).
#pragma once

#include "garch/recursion.hpp"

template <int kExponential>
GPUTS_FN void garch_simulate(const GarchSimulateArgs& a, const Index& series, Scratch scratch) {
  Volatility<Real, kExponential, 0> volatility(a, a.params[series], 0, 0, a.start[series][0],
                                               scratch);
  const Row<const double> draws = a.z[series];
  const Row<double> errors = a.errors[series];
  for (Int t = 0; t < a.T; ++t) {
    const Real level = volatility.next(), z = draws[t];
    const Real error = z * (kExponential ? exp(0.5 * level) : sqrt(level));
    errors.set(t, error);
    volatility.template push<false>(level, kExponential ? z : error, true);
  }
}
