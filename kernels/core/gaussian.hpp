// Sums for the Gaussian likelihood of innovations v(t) with variances sigma2 F(t):
//   -2 log L = n log(2 pi sigma2) + sum log F + sum v^2 / (sigma2 F),
// its gradient, and the Gauss-Newton matrix of the residuals v / sqrt(F) (prod F)^(1 / 2n).
#pragma once

#include "core/dual.hpp"

template <int D>
struct GaussianSums {
  Real length;
  bool with_information;
  Real count = 0.0, squares = 0.0;
  LogProduct<16> determinant;
  Real half_squares_slope[D] = {}, half_logdet_slope[D] = {}, outer[D * (D + 1) / 2] = {};

  GPUTS_FN GaussianSums(Real steps, bool information)
      : length(steps), with_information(information) {}

  GPUTS_FN void add(Int t, const Dual<D>& error, const Dual<D>& variance, Real precision,
                    Mask observed) {
    const Mask counted = observed && length > double(t);
    const Real weight = select(counted, precision, 0.0), half_weight = 0.5 * weight;
    const Real scaled = error.value * weight, half_scaled = 0.5 * scaled;
    count += select(counted, 1.0, 0.0);
    squares = mul_add(scaled, error.value, squares);
    determinant.multiply(select(counted, variance.value, 1.0));
    Real slope[D];
    GPUTS_UNROLL for (int d = 0; d < D; ++d) {
      slope[d] = mul_sub(half_scaled, variance.tangent[d], error.tangent[d]);
      half_squares_slope[d] = mul_add(scaled, slope[d], half_squares_slope[d]);
      half_logdet_slope[d] = mul_add(half_weight, variance.tangent[d], half_logdet_slope[d]);
    }
    if (!with_information) return;
    GPUTS_UNROLL for (int d = 0; d < D; ++d) {
      const Real weighted = slope[d] * weight;
      GPUTS_UNROLL for (int e = 0; e <= d; ++e) {
        outer[d * (d + 1) / 2 + e] = mul_add(weighted, slope[e], outer[d * (d + 1) / 2 + e]);
      }
    }
  }

  GPUTS_FN Real negative_loglike(Real sigma2) const {
    return 0.5 * (count * (kLogTwoPi + log(sigma2)) + determinant.total() + squares / sigma2);
  }

  GPUTS_FN Real gradient(int d, Real sigma2) const {
    return half_logdet_slope[d] + half_squares_slope[d] / sigma2;
  }

  // For e <= d.
  GPUTS_FN Real information(int d, int e, Real sigma2) const {
    const Real mean_d = half_logdet_slope[d] / count, mean_e = half_logdet_slope[e] / count;
    const Real cross = mean_d * half_squares_slope[e] + mean_e * half_squares_slope[d];
    return (outer[d * (d + 1) / 2 + e] + cross + mean_d * mean_e * squares) / sigma2;
  }
};
