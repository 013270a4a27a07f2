// The steps of the Durbin-Levinson recursion on phi(L) = 1 - phi[0] L - phi[1] L^2 - ...
#pragma once

#include "core/dual.hpp"

// From order n to n + 1, with phi[n] the new partial autocorrelation.
template <class V>
GPUTS_FN void step_up(Span<V> phi, Int n) {
  const V partial = phi[n];
  for (Int i = 0, j = n - 1; i <= j; ++i, --j) {
    const V low = phi[i], high = phi[j];
    phi[i] = mul_sub(partial, high, low);
    phi[j] = mul_sub(partial, low, high);
  }
}

// x[i] <- (x[i] + partial x[n - 1 - i]) growth
template <class V>
GPUTS_FN void reflect_pairs(Span<V> x, Int n, const V partial, const V growth) {
  for (Int i = 0, j = n - 1; i <= j; ++i, --j) {
    const V low = x[i], high = x[j];
    x[i] = mul_add(partial, high, low) * growth;
    x[j] = mul_add(partial, low, high) * growth;
  }
}

// From order n + 1 to n; phi[n] stays. Returns 1 / (1 - phi[n]^2).
template <class V>
GPUTS_FN V step_down(Span<V> phi, Int n) {
  const V growth = reciprocal(mul_sub(phi[n], phi[n], V(1.0)));
  reflect_pairs<V>(phi, n, phi[n], growth);
  return growth;
}
