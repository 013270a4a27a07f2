// The stationary law of an autoregression's p states, x[j](t + 1) = phi[j] x[0](t) + x[j + 1](t),
// where the shock enters x[0].
#pragma once

#include "core/durbin.hpp"

// Sets the upper triangle of cov (p + 1, p + 1), whose last column is 0, to the covariance of the
// states at a unit variance of the shock. It is NaN unless phi (p) is stationary.
template <class V>
GPUTS_COLD void autoregressive_cov(Span<V> phi, Int p, Span<V> cov, Scratch scratch) {
  const Span<V> lower_order = scratch.take<V>(p), acov = scratch.take<V>(p + 1);
  for (Int j = 0; j < p; ++j) lower_order[j] = phi[j];
  V variance(1.0);
  for (Int n = p - 1; n >= 0; --n) {
    const Reflection<V> reflection = step_down<V>(lower_order, n);
    const Real four = select(reflection.growth() > 0.0, 4.0, not_a_number());
    variance = variance * (reflection.of_sum * reflection.of_difference * four);
  }
  acov[0] = variance;
  for (Int n = 0; n < p; ++n) {
    step_up<V>(lower_order, n);
    V sum(0.0);
    for (Int j = 0; j <= n; ++j) sum = mul_add(lower_order[j], acov[n - j], sum);
    acov[n + 1] = sum;
  }

  const Int width = p + 1;
  fill_zero<V>(cov, width * width);
  cov[0] = variance;
  for (Int j = 1; j < p; ++j) {
    for (Int k = j; k < p; ++k) cov[j] = mul_add(phi[k], acov[k - j + 1], cov[j]);
  }
  for (Int i = p - 1; i > 0; --i) {
    const V with_first = mul_add(phi[i], variance, cov[i + 1]);
    for (Int j = i; j < p; ++j) {
      const V later = mul_add(phi[i], cov[j + 1], cov[(i + 1) * width + j + 1]);
      cov[i * width + j] = mul_add(phi[j], with_first, later);
    }
  }
}
