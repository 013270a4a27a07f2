// The exact negative log-likelihood at sigma2 = 1, (n log 2 pi + sum log F + sum v^2 / F) / 2, and
// the estimate of sigma2, with no derivatives. The series have no gaps.
// params: (K, P), each for the series `owner` (K); value, variance: (K).
#pragma once

#include "arima/regression.hpp"

struct ValueSums {
  Real length, squares = 0.0;
  LogProduct<16> determinant;

  GPUTS_FN void add(Int t, Real error, Real variance, Real precision, Mask) {
    const Mask counted = length > double(t);
    squares = mul_add(error * select(counted, precision, 0.0), error, squares);
    determinant.multiply(select(counted, variance, 1.0));
  }
};

template <int R>
GPUTS_FN void arima_values(const ArimaValuesArgs& a, const Index& problem, Scratch scratch) {
  const Index series = a.owner.lookup(problem);
  ValueSums sums;
  sums.length = a.length[series][0];
  const Model model{a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, a.constant, a.M};
  filter_regression<Real, R>(a, model, a.params[problem], series, false, 0, sums, scratch);
  a.value[problem].set(0,
                       0.5 * (sums.length * kLogTwoPi + sums.determinant.total() + sums.squares));
  a.variance[problem].set(0, sums.squares / sums.length);
}
