// Split R-hat, and the effective size of a sample for its mean. Each chain counts as two halves of
// n draws. With W the mean of their variances, and V = W (n - 1) / n + the variance of their means,
//   R-hat^2 = V / W,   rho(t) = 1 - (W - their mean autocovariance at lag t) / V.
// The size is the draws over 2 sum P - 1, where P(k) = rho(2k) + rho(2k + 1) while that is
// positive, and is not let rise (Geyer 1992). draws: (N, C, D), one parameter of one series in each
// row.
#pragma once

#include "linear/gram_schmidt.hpp"

GPUTS_FN void diagnose_chains(const DiagnoseChainsArgs& a, const Index& item, Scratch scratch) {
  const Int count = a.D / 2, halves = 2 * a.C;
  const Int rows = (count + 3) / 4 * 4;
  const Span<Real> values = scratch.take<Real>(2 * halves * rows);  // Each is followed by zeros.
  const Row<const double> draws = a.draws[item];
  const Real origin = draws[0];
  fill_zero<Real>(values, 2 * halves * rows);
  Real of_means = 0.0, of_squares = 0.0;
  GPUTS_ROLLED for (Int h = 0; h < halves; ++h) {
    const Span<Real> own = values + 2 * h * rows;
    const Int first = h / 2 * a.D + h % 2 * (a.D - count);
    Real mean = 0.0;
    for (Int t = 0; t < count; ++t) mean += own[t] = draws[first + t] - origin;
    mean = mean / double(count);
    for (Int t = 0; t < count; ++t) own[t] -= mean;
    of_means += mean;
    of_squares = mul_add(mean, mean, of_squares);
  }
  const auto autocovariance = [&](Int lag) {
    Real sum = 0.0;
    GPUTS_ROLLED for (Int h = 0; h < halves; ++h) {
      sum += column_product(values + 2 * h * rows, values + (2 * h * rows + lag), rows);
    }
    return sum / double(halves * count);
  };
  const Real at_zero = autocovariance(0);
  const Real within = at_zero * double(count) / double(count - 1);
  const Real whole =
      at_zero + (of_squares - of_means * of_means / double(halves)) / double(halves - 1);
  Real sum = 0.0, pair = infinity();
  GPUTS_ROLLED for (Int lag = 0; lag + 1 < count && any(pair > 0.0); lag += 2) {
    const Real both = (lag ? autocovariance(lag) : within) + autocovariance(lag + 1);
    const Real next = 2.0 - (2.0 * within - both) / whole;
    pair = select(next > 0.0, minimum(pair, next), 0.0);
    sum += pair;
  }
  a.rhat[item].set(0, sqrt(whole / within));
  const Real size = double(halves * count) / maximum(2.0 * sum - 1.0, 0.5);
  a.ess[item].set(0, select(whole > 0.0, size, not_a_number()));
}
