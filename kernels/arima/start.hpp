// Hannan and Rissanen's starts for one model, followed by zeros for its coefficients. They are NaN
// for a series whose status is not ok. y: (N, T); status: (N); start: (N, P).
#pragma once

#include "arima/hannan_rissanen.hpp"
#include "core/status.hpp"

GPUTS_FN void arma_start(const ArmaStartArgs& a, const Index& series, Scratch scratch) {
  const Model model{a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, 0, 0};
  const Span<Real> start = scratch.take<Real>(a.P);
  fill_zero<Real>(start, a.P);
  if (model.shapes()) hannan_rissanen(model, a.y[series], a.length[series][0], start, scratch);
  const Mask wanted = a.status[series][0] == double(kOk);
  for (Int j = 0; j < a.P; ++j) a.start[series].set(j, select(wanted, start[j], not_a_number()));
}
