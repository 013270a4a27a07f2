// The steps of the Durbin-Levinson recursion on phi(L) = 1 - phi[0] L - phi[1] L^2 - ...
#pragma once

#include "core/dual.hpp"

// From order n to n + 1, with phi[n] the new partial autocorrelation.
template <class V>
GPUTS_FN void step_up(Span<V> phi, Int n) {
  const V partial = phi[n];
  GPUTS_ROLLED for (Int i = 0, j = n - 1; i <= j; ++i, --j) {
    const V low = phi[i], high = phi[j];
    phi[i] = mul_sub(partial, high, low);
    phi[j] = mul_sub(partial, low, high);
  }
}

// x[i] <- (x[i] + partial x[n - 1 - i]) / (1 - partial^2). It goes by sums and differences of the
// pairs, which lose no digits when the partial autocorrelation is near 1 or -1.
template <class V>
struct Reflection {
  V of_sum, of_difference;

  GPUTS_FN explicit Reflection(const V& partial)
      : of_sum(reciprocal(-partial + 1.0) * 0.5), of_difference(reciprocal(partial + 1.0) * 0.5) {}

  GPUTS_FN void operator()(Span<V> x, Int n) const {
    GPUTS_ROLLED for (Int i = 0, j = n - 1; i <= j; ++i, --j) {
      const V sum = (x[i] + x[j]) * of_sum, difference = (x[i] - x[j]) * of_difference;
      x[i] = sum + difference;
      x[j] = sum - difference;
    }
  }

  // 1 / (1 - partial^2)
  GPUTS_FN Real growth() const { return 4.0 * value_of(of_sum) * value_of(of_difference); }
};

// From order n + 1 to n; phi[n] stays.
template <class V>
GPUTS_FN Reflection<V> step_down(Span<V> phi, Int n) {
  const Reflection<V> reflect(phi[n]);
  reflect(phi, n);
  return reflect;
}
