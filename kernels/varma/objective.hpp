// The value and the gradient of likelihood.hpp at the `active` rows of `points`. If `directions`
// are given, the gradient is replaced by its central difference along each item's parameter, which
// is a row of the observed information, and the value is that of the last point visited. points:
// (K, P); active, value: (A); directions: (D), D = A or 0; gradient: (A, P).
#pragma once

#include "varma/likelihood.hpp"

constexpr double kStep = 1e-5;

template <int kSize>
GPUTS_FN void varma_objective(const VarmaObjectiveArgs& a, const Index& item, Scratch scratch) {
  const Index problem = a.active.lookup(item);
  const Span<Real> point = scratch.take<Real>(a.P), gradients = scratch.take<Real>(2 * a.P);
  const Real direction = a.D ? a.directions[item][0] : Real(-1.0);
  VarmaLikelihood<kSize, VarmaObjectiveArgs> likelihood{a};
  likelihood.load(problem, 0, scratch);
  Real value = 0.0;
  GPUTS_ROLLED for (int side = 0; side < (a.D ? 2 : 1); ++side) {
    GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
      point[j] = a.points[problem][j] + select(direction == double(j), side ? -kStep : kStep, 0.0);
    }
    likelihood.evaluate(point, gradients + side * a.P, value, scratch);
  }
  a.value[item].set(0, value);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
    a.gradient[item].set(j, a.D ? (gradients[j] - gradients[a.P + j]) / (2 * kStep) : gradients[j]);
  }
}
