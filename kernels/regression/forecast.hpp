// mean = slope trend + x' beta + level + the errors' forecast, and error = sigma sqrt(variance),
// for the H steps after each series' last. ahead, variance, mean, error: (N, H); trend: (E); x: (F,
// H, M), F = N or 1; beta: (N, M); level: (L), L = N or 0; the rest: (N).
#pragma once

#include "core/real.hpp"

GPUTS_FN void regression_forecast(const RegressionForecastArgs& a, const Index& series, Scratch) {
  const Row<const double> trend = a.trend[a.length.lookup(series)], beta = a.beta[series];
  const Real slope = a.slope[series][0], sigma = sqrt(a.sigma2[series][0]);
  const Real level = a.L ? a.level[series][0] : Real(0.0);
  for (Int h = 0; h < a.H; ++h) {
    Real known = slope * trend[h];
    for (Int j = 0; j < a.M; ++j) {
      known += beta[j] * (a.F == 1 ? Real(a.x.at(0, h * a.M + j)) : a.x[series][h * a.M + j]);
    }
    a.mean[series].set(h, known + (a.ahead[series][h] + level));
    a.error[series].set(h, sqrt(a.variance[series][h]) * sigma);
  }
}
