// Completes the covariance of a Whittle fit whose first parameter is the sample mean. Its variance
// is sigma2 (gamma(0) + 2 sum of (1 - h / T) gamma(h)) / T, and under Gaussian errors it is
// uncorrelated with the other estimates. acov: (N, T), at sigma2 = 1; params: (N, P); covariance:
// (N, P, P).
#pragma once

#include "core/real.hpp"

GPUTS_FN void add_sample_mean(const AddSampleMeanArgs& a, const Index& series, Scratch) {
  const Row<const double> acov = a.acov[series];
  const Row<double> covariance = a.covariance[series];
  Real sum = 0.0;
  for (Int h = a.T - 1; h > 0; --h) sum = mul_add(acov[h], Real(double(a.T - h)), sum);
  const Real steps = double(a.T);
  covariance.set(0, (acov[0] + 2.0 * sum / steps) / steps * a.params[series][a.P - 1]);
  for (Int j = 1; j < a.P; ++j) {
    const Real unrelated = select(is_nan(covariance[j * a.P + j]), not_a_number(), 0.0);
    covariance.set(j, unrelated);
    covariance.set(j * a.P, unrelated);
  }
}
