// Where the roots of an ARMA model's four factors lie.
#pragma once

#include "arima/model.hpp"
#include "core/durbin.hpp"
#include "core/status.hpp"

// Calls visit(first, count, is_ar, is_seasonal) for each factor that has coefficients.
template <class Visit>
GPUTS_FN void for_each_factor(const Model& model, Visit visit) {
  Int first = 0;
  GPUTS_ROLLED for (int factor = 0; factor < 4; ++factor) {
    const bool is_ar = factor % 2 == 0, is_seasonal = factor > 1;
    const Int count =
        is_seasonal ? (is_ar ? model.seasonal_p : model.seasonal_q) : (is_ar ? model.p : model.q);
    if (count) visit(first, count, is_ar, is_seasonal);
    first += count;
  }
}

// Whether the inverse roots of 1 - c(L), or for an MA factor 1 + c(L), are all smaller than
// `radius`.
GPUTS_FN Mask roots_within(Span<Real> c, Int n, bool is_ar, double radius, Scratch scratch) {
  const Span<Real> phi = scratch.take<Real>(n);
  double power = is_ar ? 1.0 : -1.0;
  GPUTS_ROLLED for (Int j = 0; j < n; ++j) phi[j] = c[j] / (power *= radius);
  Mask within = true;
  GPUTS_ROLLED for (Int k = n - 1; k >= 0; --k) {
    within = within && fabs(phi[k]) < 1.0;
    step_down<Real>(phi, k);
  }
  return within;
}

GPUTS_FN Mask is_at_edge(Span<Real> c, Int n, bool is_ar, Scratch scratch) {
  return !roots_within(c, n, is_ar, 1.0 / (1.0 + kEdge), scratch);
}
