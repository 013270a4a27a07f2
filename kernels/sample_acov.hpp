// acov(h)[i, j] = sum over t of z_i(t + h) z_j(t), where z is y less its mean, over the square root
// of its number of observations, and 0 where y is NaN. So it divides by T when nothing is missing,
// and is positive semi-definite even when something is.
// y: (N, T, V); acov: (N, L, V, V); z: (N, V, U), U = T or 0.
#pragma once

#include "core/lagged_products.hpp"

GPUTS_FN void sample_acov(const SampleAcovArgs& a, const Index& series, Scratch scratch) {
  const Int stride = a.T + kLagsAPass;
  const Span<Real> z = scratch.take<Real>(a.V * stride);
  const Row<const double> y = a.y[series];
  const Real length = a.length[series][0];
  for (Int i = 0; i < a.V; ++i) {
    const Span<Real> column = z + i * stride;
    // Sums are taken about the first observation, so that a constant leaves exact zeros.
    Real first = not_a_number(), sum = 0.0, count = 0.0;
    for (Int t = 0; t < a.T && !all(is_finite(first)); ++t)
      first = select(is_finite(first), first, y[t * a.V + i]);
    for (Int t = 0; t < a.T; ++t) {
      const Real value = column[t] =
          select(length > double(t), y[t * a.V + i] - first, not_a_number());
      sum += select(value == value, value, 0.0);
      count += select(value == value, 1.0, 0.0);
    }
    const Real mean = sum / count, shrink = 1.0 / sqrt(count);
    for (Int t = 0; t < a.T; ++t)
      column[t] = select(column[t] == column[t], column[t] - mean, 0.0) * shrink;
    fill_zero<Real>(column + a.T, kLagsAPass);
    for (Int t = 0; t < a.U; ++t) a.z[series].set(i * a.U + t, column[t]);
  }
  const Row<double> acov = a.acov[series];
  for (Int pair = 0; pair < a.V * a.V; ++pair) {
    lagged_products(z + pair / a.V * stride, z + pair % a.V * stride, a.T, a.L - 1,
                    [&](Int h, Real sum) { acov.set(h * a.V * a.V + pair, sum); });
  }
}
