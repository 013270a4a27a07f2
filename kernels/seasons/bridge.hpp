// Straight lines across the steps at which a series, whose ends are present, has no value.
#pragma once

#include "core/real.hpp"

GPUTS_FN void bridge_gaps(Span<Real> values, Row<const double> given, Int steps, Scratch scratch) {
  const Span<Real> before = scratch.take<Real>(steps), ago = scratch.take<Real>(steps);
  Real latest = values[0], since = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
    before[t] = latest = select(is_nan(given[t]), latest, values[t]);
    ago[t] = since = select(is_nan(given[t]), since + 1.0, 0.0);
  }
  since = 0.0;
  GPUTS_ROLLED for (Int t = steps - 1; t >= 0; --t) {
    latest = select(is_nan(given[t]), latest, values[t]);
    since = select(is_nan(given[t]), since + 1.0, 0.0);
    const Real share = ago[t] / maximum(ago[t] + since, 1.0);
    values[t] = mul_add(share, latest - before[t], before[t]);
  }
}
