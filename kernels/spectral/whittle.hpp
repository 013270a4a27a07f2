// likelihood.hpp's results for the problems listed in `active`. sigma2 is concentrated out where
// the given one is 0. params: (K, P); value, variance: (A); gradient: (A, P); information: (A, I,
// I), I = P or 0.
#pragma once

#include "spectral/likelihood.hpp"

template <int Kind, int D>
GPUTS_FN void whittle_objective(const WhittleObjectiveArgs& a, const Index& item, Scratch scratch) {
  const Index problem = a.active.lookup(item);
  WhittleEvaluation at;
  at.n = a.P;
  at.item = item;
  at.series = a.owner.lookup(problem);
  at.point = scratch.take<Real>(a.P);
  at.gradient = scratch.take<Real>(a.P);
  at.information = scratch.take<Real>(a.P * a.P);
  at.unconstrained = a.unconstrained;
  at.sigma2 = a.V ? a.sigma2[at.series][0] : Real(0.0);
  for (Int j = 0; j < a.P; ++j) at.point[j] = a.params[problem][j];
  evaluate_whittle<Kind, D, true>(a, at, scratch);
  a.value[item].set(0, at.value);
  a.variance[item].set(0, at.estimate);
  for (Int j = 0; j < a.P; ++j) a.gradient[item].set(j, at.gradient[j]);
  for (Int j = 0; j < a.I * a.I; ++j) a.information[item].set(j, at.information[j]);
}
