// errors = y - slope trend - x' beta - level, and `padding` past each series' end. The level is the
// first of them if the model is `differenced`, since a large one would cost digits, and else 0.
// y, errors: (N, T); x: (N, T, M); trend: (E), E >= T; beta: (N, M); slope, level: (N).
#pragma once

#include "core/real.hpp"

GPUTS_FN void regression_errors(const RegressionErrorsArgs& a, const Index& series, Scratch) {
  const Row<const double> y = a.y[series], x = a.x[series], beta = a.beta[series];
  const Row<double> errors = a.errors[series];
  const Real slope = a.slope[series][0], length = a.length[series][0];
  Real level = 0.0;
  for (Int t = 0; t < a.T; ++t) {
    Real error = y[t] - slope * a.trend.at(t);
    for (Int j = 0; j < a.M; ++j) error -= beta[j] * x[t * a.M + j];
    if (t == 0 && a.differenced) level = error;
    errors.set(t, select(length > double(t), error - level, a.padding));
  }
  a.level[series].set(0, level);
}
