// Whittle's negative log-likelihood, the sum over frequencies of
//   weight (log(2 pi sigma2 S) + I / (sigma2 S)) / 2,
// with its gradient and, if kInforming, Fisher's information (n, n), in one pass that stores no
// spectrum. Derivatives are taken D at a time, and the matrix is zero between such groups.
// periodogram: (N, F); grid: (U, 7, F); grid_of: (N), or empty if there is one grid. A frequency of
// no weight changes no bit of the results.
#pragma once

#include "core/local.hpp"
#include "spectral/families.hpp"

struct WhittleEvaluation {
  Int n;
  Index series, item;
  Span<Real> point, gradient, information;
  bool unconstrained;  // Whether the point is in the search's coordinates.
  Real sigma2;         // It is concentrated out where this is 0.
  // The results: the negative log-likelihood, and the estimate of sigma2.
  Real value, estimate;
};

template <int Kind, int D, bool kInforming, class Args>
GPUTS_FN void evaluate_whittle(const Args& a, WhittleEvaluation& at, Scratch scratch) {
  using Model = Spectrum<Dual<D>, Kind>;
  const Row<const double> periodogram = a.periodogram[at.series];
  Grid grid{a.Z ? nullptr : a.grid.data, {}, a.F};
  if (a.Z) grid.own = a.grid[a.grid_of.lookup(at.series)];
  const Int n = at.n;
  if (kInforming) fill_zero<Real>(at.information, n * n);
  for (Int first = 0; first < larger(n, 1); first += D) {
    Scratch memory = scratch;
    const Model spectrum(a, LocalRow{at.point}, at.unconstrained, at.item, first, memory);
    Real count = 0.0;
    LogProduct<8> factors;
    Real exponents = 0.0, ratios = 0.0, slopes[D] = {}, ratio_slopes[D] = {}, outer[D][D] = {};
    for (Int j = 0; j < a.F; ++j) {
      const Frequency w{grid, j};
      const Real weight = w[kWeight];
      const Density<Dual<D>> density = spectrum(w, j);
      Real ratio = periodogram[j] * weight;
      Dual<D> log_slope = density.exponent;
      if (Model::kHasExponent) {
        ratio *= exp(-density.exponent.value);
        exponents = mul_add(density.exponent.value, weight, exponents);
      }
      if (spectrum.has_factor()) {
        const Real inverse = 1.0 / density.factor.value;
        ratio *= inverse;
        log_slope = mul_add(density.factor, inverse, log_slope);
        Real share = density.factor.value;
        if (any(weight < 2.0))
          share = select(weight < 2.0, select(weight > 0.0, sqrt(share), 1.0), share);
        factors.multiply(share);
      }
      count += weight;
      ratios += ratio;
      GPUTS_UNROLL for (int d = 0; d < D; ++d) {
        const Real weighted = log_slope.tangent[d] * weight;
        slopes[d] += weighted;
        ratio_slopes[d] = mul_add(ratio, log_slope.tangent[d], ratio_slopes[d]);
        GPUTS_UNROLL for (int e = 0; kInforming && e <= d; ++e) {
          outer[d][e] = mul_add(weighted, log_slope.tangent[e], outer[d][e]);
        }
      }
    }

    if constexpr (Kind == kArma || Kind == kArfima) {
      if (at.unconstrained) {
        ratios = select(spectrum.is_within_limit(at.point), ratios, not_a_number());
      }
    }
    at.estimate = ratios / count;
    const Real sigma2 = select(at.sigma2 == 0.0, at.estimate, at.sigma2);
    at.value =
        0.5 * (count * (kLogTwoPi + log(sigma2)) + exponents + ratios / sigma2) + factors.total();
    GPUTS_UNROLL for (int d = 0; d < D; ++d) {
      if (first + d >= n) continue;
      at.gradient[first + d] = 0.5 * (slopes[d] - ratio_slopes[d] / sigma2);
      GPUTS_UNROLL for (int e = 0; kInforming && e <= d; ++e) {
        at.information[(first + d) * n + first + e] = at.information[(first + e) * n + first + d] =
            0.5 * (outer[d][e] - slopes[d] * slopes[e] / count);
      }
    }
  }
}
