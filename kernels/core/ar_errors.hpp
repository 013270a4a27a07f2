// The errors of an autoregression's forecasts, when the variances of its shocks differ.
#pragma once

#include "core/real.hpp"

// Moves on the covariance (n, n) of an autoregression's latest n forecast errors, newest first, by
// a step whose own error has this variance. Returns the variance of the new forecast error.
GPUTS_FN Real spread_error(Span<Real> ar, Int n, Real variance, Span<Real> covariance,
                           Scratch scratch) {
  const Span<Real> with_new = scratch.take<Real>(n);
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    Real sum = 0.0;
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) sum = mul_add(ar[j], covariance[i * n + j], sum);
    with_new[i] = sum;
    variance = mul_add(ar[i], sum, variance);
  }
  GPUTS_ROLLED for (Int i = n - 1; i > 0; --i) {
    GPUTS_ROLLED for (Int j = n - 1; j > 0; --j) {
      covariance[i * n + j] = covariance[(i - 1) * n + j - 1];
    }
  }
  GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
    covariance[j] = covariance[j * n] = j ? with_new[j - 1] : variance;
  }
  return variance;
}
