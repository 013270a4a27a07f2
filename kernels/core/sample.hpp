// A series in scratch, with NaN at its gaps and past its end, and the facts that set its units.
#pragma once

#include "core/real.hpp"

// Errors this small, beside the values that they are errors of, are rounding alone.
constexpr double kRoundingShare = 0x1p-44;

struct Sample {
  Span<Real> y;
  Int steps;
  Real count, least, peak;  // Of the values, and the largest in size.
  Real origin, scale;       // What standardize() has taken off, and divided by.

  template <class Values>
  GPUTS_FN void load(Values values, Real length, Scratch& scratch) {
    steps = longest(length);
    y = scratch.take<Real>(steps);
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      y[t] = select(length > double(t), values[t], not_a_number());
    }
    survey();
  }

  GPUTS_FN void survey() {
    count = peak = 0.0;
    least = infinity();
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      count += flag(!is_nan(y[t]));
      least = minimum(least, y[t]);
      peak = maximum(peak, fabs(y[t]));
    }
  }

  // The scale is the mean size of the changes. The origin is the first value where `shifts`.
  GPUTS_FN void standardize(Mask shifts) {
    Real changes = 0.0, latest = y[0];
    GPUTS_ROLLED for (Int t = 1; t < steps; ++t) {
      const Real value = select(is_nan(y[t]), latest, y[t]);
      changes += fabs(value - latest);
      latest = value;
    }
    scale = select(changes > 0.0, changes / (count - 1.0), select(peak > 0.0, peak, 1.0));
    origin = select(shifts, y[0], 0.0);
    const Real inverse = 1.0 / scale;
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) y[t] = (y[t] - origin) * inverse;
  }

  // The variance, in standardised units, of errors that are rounding alone.
  GPUTS_FN Real rounding() const {
    const Real error = kRoundingShare * maximum(peak / scale, 1.0);
    return error * error;
  }
};
