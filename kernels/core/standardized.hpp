// w = (1 - L)^d (1 - L^s)^D y, written as z = (w - centre) / scale with unit mean square and zeros
// past each series' end. The centre is w's mean, or 0 without `centred`. `spread` is w's root mean
// square about its mean, and `peak` the largest |y|, against which it can be judged as rounding.
// y: (N, T); z: (N, U). Each lane has its own d and D, and U is at least what any series keeps.
#pragma once

#include "core/real.hpp"

struct Moments {
  Real mean, scale, spread, peak;
};

template <class Args>
GPUTS_FN Moments write_standardized(const Args& a, const Index& series, Real d, Real seasonal_d,
                                    Scratch scratch) {
  const Row<const double> y = a.y[series];
  const Real length = a.length[series][0], count = length - d - seasonal_d * double(a.period);
  const Span<Real> w = scratch.take<Real>(a.T);
  Real peak = 0.0;
  for (Int t = 0; t < a.T; ++t) {
    w[t] = select(length > double(t), y[t], 0.0);
    peak = maximum(peak, fabs(w[t]));
  }
  const Int plain_passes = longest(d);
  for (Int pass = 0; pass < plain_passes + longest(seasonal_d); ++pass) {
    const bool is_plain = pass < plain_passes;
    const Mask wanted = is_plain ? d > double(pass) : seasonal_d > double(pass - plain_passes);
    const Int lag = is_plain ? 1 : a.period;
    for (Int t = 0; t + lag < a.T; ++t) w[t] = select(wanted, w[t + lag] - w[t], w[t]);
  }

  // Sums are of (w - w[0]) / peak, which neither overflows nor drowns in a large mean.
  const Real unit = select(peak > 1e-300, peak, 1.0), shrink = 1.0 / unit, first = w[0];
  Real sum = 0.0, squares = 0.0;
  for (Int t = 0; t < a.U; ++t) sum += select(count > double(t), (w[t] - first) * shrink, 0.0);
  const Real mean = first + sum / count * unit;
  for (Int t = 0; t < a.U; ++t) {
    const Real deviation = select(count > double(t), (w[t] - mean) * shrink, 0.0);
    squares = mul_add(deviation, deviation, squares);
  }
  const Real centre = a.centred ? mean : Real(0.0), offset = (mean - centre) * shrink;
  const Real size = sqrt(squares / count + offset * offset) * unit;
  const Real scale = select(size > 1e-300, size, unit), inverse = 1.0 / scale;
  const Row<double> z = a.z[series];
  for (Int t = 0; t < a.U; ++t) z.set(t, select(count > double(t), (w[t] - centre) * inverse, 0.0));
  return {mean, scale, sqrt(squares / count) * unit, peak};
}
