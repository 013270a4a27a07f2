// One step of each search in `active`, whose objective has been evaluated elsewhere. The new_
// arguments have a row for each of those. information: (A, P, P) for fresh searches, else empty.
#pragma once

#include "search/quasi_newton.hpp"

GPUTS_FN void quasi_newton_step(const QuasiNewtonStepArgs& a, Queue& queue, Scratch scratch) {
  const auto size_of = [&](Int item) { return Int(a.state.at(a.active.at(item), kProblemSize)); };
  while (queue.refill(true, size_of)) {
    const Index item = queue.items, problem = a.active.lookup(item);
    Scratch memory = scratch;
    Search search;
    search.load(a.state[problem], a.trial[problem], memory);
    const Int n = search.n;
    const bool fresh = a.I == a.P;
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      search.new_gradient[i] = a.new_gradient[item][i];
      GPUTS_ROLLED for (Int j = 0; fresh && j < n; ++j) {
        search.curvature()[i * n + j] = a.information[item][i * a.I + j] + (i == j ? 1e-6 : 0.0);
      }
    }
    search.step(a.new_value[item][0], a.new_extra[item][0], a.maxiter, a.tol, memory);
    search.store(a.state[problem], a.trial[problem]);
  }
}
