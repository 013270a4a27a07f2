// Searches for the maximum of Whittle's likelihood, with sigma2 concentrated out and kept as their
// extra.
#pragma once

#include "search/descend.hpp"
#include "spectral/likelihood.hpp"

template <int Kind, int D>
struct WhittleSearch {
  const WhittleDescendArgs& a;
  WhittleEvaluation at;

  GPUTS_FN void load(const Index& problems, Int, Scratch&) {
    at.n = a.P;
    at.series = a.owner.lookup(problems);
    at.unconstrained = true;
    at.sigma2 = 0.0;
  }

  GPUTS_FN Real evaluate(Span<Real> point, Span<Real> gradient, Real& extra, Scratch scratch) {
    at.point = point;
    at.gradient = gradient;
    evaluate_whittle<Kind, D, false>(a, at, scratch);
    extra = at.estimate;
    return at.value;
  }
};

template <int Kind, int D>
GPUTS_FN void whittle_descend(const WhittleDescendArgs& a, Queue& queue, Scratch scratch) {
  descend(a, queue, scratch, WhittleSearch<Kind, D>{a, {}});
}
