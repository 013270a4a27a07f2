// The logarithm of the gamma function, in a form that dual numbers can pass through.
#pragma once

#include "core/dual.hpp"

// For x > 0 and not large: Stirling's series at x + 12, less the twelve factors that lead there.
template <class V>
GPUTS_FN V log_gamma(V x) {
  V factors(1.0);
  for (int j = 0; j < 12; ++j, x = x + 1.0) factors = factors * x;
  const double coefficients[] = {-691.0 / 360360, 1.0 / 1188, -1.0 / 1680,
                                 1.0 / 1260,      -1.0 / 360, 1.0 / 12};
  const V inverse = reciprocal(x), square = inverse * inverse;
  V series(0.0);
  GPUTS_UNROLL for (int j = 0; j < 6; ++j) series = series * square + coefficients[j];
  return (x + -0.5) * log(x) - x + series * inverse - log(factors) + 0.5 * kLogTwoPi;
}
