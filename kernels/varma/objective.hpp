// The value and the gradient of likelihood.hpp at the `active` rows of `points`. If `directions`
// are given, the gradient is replaced by its central difference along each item's parameter, which
// is a row of the observed information, and the value is that of the last point visited. points:
// (K, P); active, value: (A); directions: (D), D = A or 0; gradient: (A, P).
#pragma once

#include "varma/likelihood.hpp"

constexpr double kStep = 1e-5;

template <int kSize>
GPUTS_FN void varma_objective(const VarmaObjectiveArgs& a, Queue& queue, Scratch scratch) {
  const Span<Real> point = scratch.take<Real>(a.P), gradients = scratch.take<Real>(2 * a.P);
  VarmaLikelihood<kSize, VarmaObjectiveArgs> likelihood{a};
  Scratch memory = scratch;
  Real loaded = -1.0;
  while (queue.refill(true, [](Int) { return Int(0); })) {
    const Index item = queue.items, problem = a.active.lookup(item);
    // A system's directions follow each other, so a vector's lanes often have its sample already.
    if (kLanes == 1 || !all(a.active[item][0] == loaded)) {
      memory = scratch;
      likelihood.load(problem, 0, memory);
      loaded = a.active[item][0];
    }
    const Real direction = a.D ? a.directions[item][0] : Real(-1.0);
    Real value = 0.0;
    GPUTS_ROLLED for (int side = 0; side < (a.D ? 2 : 1); ++side) {
      const double step = side ? -kStep : kStep;
      GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
        point[j] = a.points[problem][j] + select(direction == double(j), step, 0.0);
      }
      likelihood.evaluate(point, gradients + side * a.P, value, memory);
    }
    a.value[item].set(0, value);
    GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
      const Real own = gradients[j];
      a.gradient[item].set(j, a.D ? (own - gradients[a.P + j]) / (2 * kStep) : own);
    }
  }
}
