// The exact negative log-likelihood of a regression with ARIMA errors, with its gradient and
// Gauss-Newton matrix, for the problems listed in `active`. sigma2 is concentrated out where the
// given one is 0. Derivatives are taken D at a time; the matrix is zero between such groups.
// params: (K, P); value, variance: (A); gradient: (A, P); information: (A, I, I), I = P or 0.
#pragma once

#include "arima/regression.hpp"
#include "core/gaussian.hpp"

template <int R, int D>
GPUTS_FN void arima_objective(const ArimaObjectiveArgs& a, const Index& item, Scratch scratch) {
  const Index problem = a.active.lookup(item), series = a.owner.lookup(problem);
  const Row<double> information = a.information[item];
  for (Int j = 0; j < a.I * a.I; ++j) information.set(j, 0.0);

  for (Int first = 0; first < larger(a.P, 1); first += D) {
    GaussianSums<D> sums(a.length[series][0], a.I > 0);
    filter_regression<Dual<D>, R>(a, a.params[problem], series, a.unconstrained, first, sums,
                                  scratch);
    const Real given = a.sigma2[series][0], estimate = sums.squares / sums.count;
    const Real sigma2 = select(given == 0.0, estimate, given);
    a.value[item].set(0, sums.negative_loglike(sigma2));
    a.variance[item].set(0, estimate);
    GPUTS_UNROLL for (int d = 0; d < D; ++d) {
      if (first + d < a.P) a.gradient[item].set(first + d, sums.gradient(d, sigma2));
      GPUTS_UNROLL for (int e = 0; e <= d; ++e) {
        if (first + d >= a.I) continue;
        const Real entry = sums.information(d, e, sigma2);
        information.set((first + d) * a.I + first + e, entry);
        information.set((first + e) * a.I + first + d, entry);
      }
    }
  }
}
