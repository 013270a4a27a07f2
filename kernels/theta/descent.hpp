// Searches for Theta's alpha, run to their ends. z: (N, T); facts: (N, 6 + m), from theta/open.hpp.
#pragma once

#include "search/descend.hpp"
#include "theta/recursion.hpp"

struct SearchedTheta {
  const ThetaDescentArgs& a;
  ThetaSample sample;

  GPUTS_FN void load(const Index& problems, Int, Scratch& scratch) {
    const Index series = a.owner.lookup(problems);
    sample.load(a.z[series], a.length[series][0], a.facts[series], scratch);
  }

  GPUTS_FN Real evaluate(Span<Real> point, Span<Real> gradient, Real& extra, Scratch) {
    Real slope;
    const Real value = sample.objective(point[0], slope);
    gradient[0] = slope;
    extra = 0.0;
    return value;
  }
};

GPUTS_FN void theta_descent(const ThetaDescentArgs& a, Queue& queue, Scratch scratch) {
  descend(a, queue, scratch, SearchedTheta{a, {}});
}
