// The seasonal part and the trend of each series, as loess.hpp has them. y, seasonal, trend: (N,
// T).
#pragma once

#include "seasons/loess.hpp"

GPUTS_FN void stl(const StlArgs& a, const Index& series, Scratch scratch) {
  const Span<Real> y = scratch.take<Real>(a.T);
  const Span<Real> seasonal = scratch.take<Real>(a.T), trend = scratch.take<Real>(a.T);
  for (Int t = 0; t < a.T; ++t) y[t] = a.y[series][t];
  decompose(y, a.T, a.period, seasonal, trend, scratch);
  for (Int t = 0; t < a.T; ++t) {
    a.seasonal[series].set(t, seasonal[t]);
    a.trend[series].set(t, trend[t]);
  }
}
