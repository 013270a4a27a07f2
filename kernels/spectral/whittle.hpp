// Whittle's negative log-likelihood, the sum over frequencies of
//   weight (log(2 pi sigma2 S) + I / (sigma2 S)) / 2,
// with its gradient and Fisher's information, in one pass that stores no spectrum. sigma2 is
// concentrated out where the given one is 0. The arguments are otherwise arima/objective.hpp's.
// periodogram: (N, F).
#pragma once

#include "spectral/families.hpp"

template <int Kind, int D>
GPUTS_FN void whittle_objective(const WhittleObjectiveArgs& a, const Index& item, Scratch scratch) {
  using Model = Spectrum<Dual<D>, Kind>;
  const Index problem = a.active.lookup(item), series = a.owner.lookup(problem);
  const Row<const double> periodogram = a.periodogram[series];
  const Row<double> information = a.information[item];
  for (Int j = 0; j < a.I * a.I; ++j) information.set(j, 0.0);

  for (Int first = 0; first < larger(a.P, 1); first += D) {
    Scratch memory = scratch;
    const Model spectrum(a, a.params[problem], item, first, memory);
    double count = 0.0;
    LogProduct<8> factors;
    Real exponents = 0.0, ratios = 0.0, slopes[D] = {}, ratio_slopes[D] = {}, outer[D][D] = {};
    for (Int j = 0; j < a.F; ++j) {
      const Frequency w{a.grid.data + j, a.F};
      const Density<Dual<D>> density = spectrum(w, j);
      Real ratio = periodogram[j] * w[kWeight];
      Dual<D> log_slope = density.exponent;
      if (Model::kHasExponent) {
        ratio *= exp(-density.exponent.value);
        exponents = mul_add(density.exponent.value, Real(w[kWeight]), exponents);
      }
      if (spectrum.has_factor()) {
        const Real inverse = 1.0 / density.factor.value;
        ratio *= inverse;
        log_slope = mul_add(density.factor, inverse, log_slope);
        factors.multiply(w[kWeight] == 2.0 ? density.factor.value : sqrt(density.factor.value));
      }
      count += w[kWeight];
      ratios += ratio;
      GPUTS_UNROLL for (int d = 0; d < D; ++d) {
        const Real weighted = log_slope.tangent[d] * w[kWeight];
        slopes[d] += weighted;
        ratio_slopes[d] = mul_add(ratio, log_slope.tangent[d], ratio_slopes[d]);
        GPUTS_UNROLL for (int e = 0; e <= d; ++e) outer[d][e] =
            mul_add(weighted, log_slope.tangent[e], outer[d][e]);
      }
    }

    if constexpr (Kind == kArma || Kind == kArfima) {
      if (a.unconstrained)
        ratios = select(spectrum.is_within_limit(a.params[problem]), ratios, not_a_number());
    }
    const Real given = a.sigma2[series][0], sigma2 = select(given == 0.0, ratios / count, given);
    a.value[item].set(0, 0.5 * (count * (kLogTwoPi + log(sigma2)) + exponents + ratios / sigma2) +
                             factors.total());
    a.variance[item].set(0, ratios / count);
    GPUTS_UNROLL for (int d = 0; d < D; ++d) {
      if (first + d < a.P)
        a.gradient[item].set(first + d, 0.5 * (slopes[d] - ratio_slopes[d] / sigma2));
      GPUTS_UNROLL for (int e = 0; e <= d; ++e) {
        if (first + d >= a.I) continue;
        const Real entry = 0.5 * (outer[d][e] - slopes[d] * slopes[e] / count);
        information.set((first + d) * a.I + first + e, entry);
        information.set((first + e) * a.I + first + d, entry);
      }
    }
  }
}
