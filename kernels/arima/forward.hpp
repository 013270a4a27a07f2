// The exact negative log-likelihood of a regression with ARIMA errors, with its gradient by dual
// numbers, D directions at a time. If `informing`, also its Gauss-Newton matrix (n, n), which is
// zero between such groups of directions.
#pragma once

#include "arima/regression.hpp"
#include "core/gaussian.hpp"

template <int R, int D, class Args>
GPUTS_SHARED void evaluate_forward(const Args& a, Evaluation& at, bool informing,
                                   Span<Real> information, Scratch scratch) {
  const Int n = at.model.size();
  if (informing) fill_zero<Real>(information, n * n);
  for (Int first = 0; first < larger(n, 1); first += D) {
    GaussianSums<D> sums(a.length[at.series][0], informing);
    filter_regression<Dual<D>, R>(a, at.model, at.point, at.series, at.unconstrained, first, sums,
                                  scratch);
    at.estimate = sums.squares / sums.count;
    const Real sigma2 = select(at.sigma2 == 0.0, at.estimate, at.sigma2);
    at.value = sums.negative_loglike(sigma2);
    GPUTS_UNROLL for (int d = 0; d < D; ++d) {
      if (first + d >= n) continue;
      at.gradient[first + d] = sums.gradient(d, sigma2);
      GPUTS_UNROLL for (int e = 0; e <= d; ++e) {
        if (!informing) continue;
        information[(first + d) * n + first + e] = information[(first + e) * n + first + d] =
            sums.information(d, e, sigma2);
      }
    }
  }
}
