// Hannan and Rissanen's starts for one model, followed by zeros for its coefficients. They are NaN
// for a series whose status is not ok. A `fractional` model starts instead from the d that gives
// the first autocorrelation, kept off the edge, and no ARMA part. y: (N, T); status: (N); start:
// (N, P).
#pragma once

#include "arima/hannan_rissanen.hpp"
#include "core/status.hpp"

GPUTS_FN void arma_start(const ArmaStartArgs& a, const Index& series, Scratch scratch) {
  const Model own{a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, 0, 0};
  const Model model = a.fractional ? Model{1, 0, 0, 0, 1, 0, 0} : own;
  const Span<Real> start = scratch.take<Real>(a.P);
  fill_zero<Real>(start, a.P);
  if (model.shapes()) hannan_rissanen(model, a.y[series], a.length[series][0], start, scratch);
  // With rho = tanh(u), rho / (1 + rho) = (1 - exp(-2 u)) / 2.
  if (a.fractional) start[0] = clamp(0.5 - 0.5 * exp(-2.0 * start[0]), -0.4, 0.4);
  const Mask wanted = a.status[series][0] == double(kOk);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) a.start[series].set(
      j, select(wanted, start[j], not_a_number()));
}
