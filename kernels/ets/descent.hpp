// Searches for the maximum likelihood of exponential smoothing, run to their ends. A search's kind
// is its form, and its extra is the variance, or 0 for an exact fit. y: (N, T); length: (N).
#pragma once

#include "ets/space.hpp"
#include "search/descend.hpp"

struct SearchedEts {
  const EtsDescentArgs& a;
  EtsSpace space;

  GPUTS_FN void load(const Index& problems, Int form, Scratch& scratch) {
    space.load(a, a.owner.lookup(problems), form, scratch);
  }

  GPUTS_FN Real evaluate(Span<Real> point, Span<Real> gradient, Real& extra, Scratch scratch) {
    const Span<Real> of_theta = scratch.take<Real>(space.parameters());
    Real value;
    space.move_to(point);
    space.with_likelihood(scratch, [&](const auto& likelihood, Real sigma2) GPUTS_INLINE {
      value = likelihood.value(sigma2);
      likelihood.backward(sigma2, of_theta);
      extra = select(sigma2 < 2.0 * space.least_variance(), 0.0, sigma2);
    });
    space.pull_back(point, of_theta, gradient);
    GPUTS_ROLLED for (Int j = 0; j < space.size(); ++j) {
      gradient[j] = select(extra == 0.0, 0.0, gradient[j]);
    }
    return value;
  }
};

GPUTS_FN void ets_descent(const EtsDescentArgs& a, Queue& queue, Scratch scratch) {
  descend(a, queue, scratch, SearchedEts{a, {}});
}
