// A missing value, filled with anything, is an unknown multiple of a dummy regressor. Differenced,
// that regressor is the differencing polynomial, placed at the gap. missing: (N, Z) the gaps'
// steps, and then -1.
#pragma once

#include "arima/differencing.hpp"

// Sets `column` (steps) for a gap at this step of the levels, and zeros from `length` on.
GPUTS_FN void set_gap_column(const Differencing& differencing, Real gap, Real length,
                             Span<Real> column, Int steps) {
  const Int degree = differencing.lags.degree();
  Real since = select(gap < 0.0, infinity(), double(degree) - gap), clock = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t, since += 1.0, clock += 1.0) {
    Real value = flag(since == 0.0);
    if (degree && any(since > 0.0 && since <= double(degree))) {
      differencing.for_each_term(
          degree, [&](Int lag, Real c) { value = select(since == double(lag), -c, value); });
    }
    column[t] = select(clock < length, value, 0.0);
  }
}
