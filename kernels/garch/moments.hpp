// What standardises each series and its regressors: over the steps where y is observed, the centre
// is the mean, or 0 if the model has no constant, and the scale is the root mean square about that.
// `nobs` counts the steps that have y and all its lags, `extreme` is the largest standardised |y|,
// and `status` is what the data alone decide.
// y: (N, T); x: (N, T, M); centre, scale: (N, V), V = 1 + M; the rest: (N).
#pragma once

#include "core/status.hpp"

struct Moments {
  Real count, centre, scale, extreme;
  Mask is_flat;  // Whether the values differ by no more than their rounding.
};

// read(t) is NaN where there is no value. Sums are taken about `first`, which is near the values,
// and squares in units of the peak, so that they neither drown in a large mean nor overflow.
template <class Read>
GPUTS_FN Moments moments_of(Read read, Real first, Int steps, bool centred) {
  Real low = infinity(), high = -infinity(), sum = 0.0, count = 0.0;
  for (Int t = 0; t < steps; ++t) {
    const Real value = read(t);
    low = minimum(low, value);
    high = maximum(high, value);
    sum += select(value == value, value - first, 0.0);
    count += flag(value == value);
  }
  const Real mean = first + sum / count, peak = maximum(high, -low);
  const Real unit = select(peak > 1e-300, peak, 1.0), shrink = 1.0 / unit;
  Real squares = 0.0;
  for (Int t = 0; t < steps; ++t) {
    const Real value = read(t), deviation = select(value == value, (value - mean) * shrink, 0.0);
    squares = mul_add(deviation, deviation, squares);
  }
  const Real centre = centred ? mean : Real(0.0), offset = (mean - centre) * shrink;
  const Real size = sqrt(squares / count + offset * offset) * unit;
  const Real scale = select(size <= 1e-300, unit, size);
  const Mask is_flat = sqrt(squares / count) * unit <= 0x1p-50 * peak;
  return {count, centre, scale, maximum(high - centre, centre - low) / scale, is_flat};
}

GPUTS_FN void garch_moments(const GarchMomentsArgs& a, const Index& series, Scratch) {
  const Row<const double> y = a.y[series], x = a.x[series];
  const Real length = a.length[series][0];
  const Int steps = longest(length);
  const auto value = [&](Int t) { return select(length > double(t), y[t], not_a_number()); };
  const Moments own = moments_of(value, y[0], steps, a.constant);
  a.centre[series].set(0, own.centre);
  a.scale[series].set(0, own.scale);
  Mask broken = !is_finite(own.scale * own.scale) || own.scale * own.scale == 0.0;

  for (Int j = 0; j < a.M; ++j) {
    const auto regressor = [&](Int t) {
      return select(is_nan(value(t)), not_a_number(), x[t * a.M + j]);
    };
    Real first = regressor(0);
    for (Int t = 1; t < steps && any(is_nan(first)); ++t) {
      first = select(is_nan(first), regressor(t), first);
    }
    const Moments found = moments_of(regressor, first, steps, a.constant);
    a.centre[series].set(1 + j, found.centre);
    a.scale[series].set(1 + j, found.scale);
    broken = broken || !is_finite(found.scale);
  }

  Real nobs = own.count - double(a.lags);
  if (a.M || (a.lags && a.gaps)) {
    Real unbroken = 0.0;  // How many values in a row have been observed.
    nobs = 0.0;
    for (Int t = 0; t < steps; ++t) {
      unbroken = select(is_nan(value(t)), 0.0, unbroken + 1.0);
      const Mask is_used = unbroken > double(a.lags);
      nobs += flag(is_used);
      for (Int j = 0; j < a.M; ++j) broken = broken || (is_used && is_nan(x[t * a.M + j]));
    }
  }
  a.nobs[series].set(0, nobs);
  a.extreme[series].set(0, own.extreme);
  a.status[series].set(0, select(own.is_flat, kConstant, select(broken, kNotFinite, kOk)));
}
