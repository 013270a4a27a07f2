// Searches for the maximum of the exact likelihood, with sigma2 concentrated out and kept as their
// extra. The data and the models are objective.hpp's.
#pragma once

#include "arima/gradient.hpp"
#include "search/descend.hpp"

template <int kPass, int R, int D>
struct ArimaSearch {
  const ArimaDescendArgs& a;
  Evaluation at;

  GPUTS_FN void load(const Index& problems, Int kind, Scratch&) {
    at.model = model_of<R>(a, kind);
    at.series = a.owner.lookup(problems);
    at.unconstrained = true;
    at.sigma2 = 0.0;
  }

  GPUTS_FN Real evaluate(Span<Real> point, Span<Real> gradient, Real& extra, Scratch scratch) {
    at.point = point;
    at.gradient = gradient;
    evaluate_gradient<kPass, R, D>(a, at, scratch);
    extra = at.estimate;
    return at.value;
  }
};

template <int kPass, int R, int D>
GPUTS_FN void arima_descend(const ArimaDescendArgs& a, Queue& queue, Scratch scratch) {
  descend(a, queue, scratch, ArimaSearch<kPass, R, D>{a, {}});
}
