// Searches that have a curvature, run to their ends. A lane iterates until its problem
// ends, and then takes the next. One that converged to a wider tolerance goes on to this one, and
// all pause once they have made `until` evaluations. state: (K, W); trial: (K, P).
//
// The objective has two methods. load(problems, kind, scratch&) readies it for the problems that
// the lanes now hold, and may keep scratch until it is next called. evaluate(point, gradient,
// extra&, scratch) returns the value at a point, and writes the other two.
#pragma once

#include "search/quasi_newton.hpp"

template <class Args>
GPUTS_FN bool has_work(const Args& a, Int problem) {
  const double outcome = a.state.at(problem, kOutcome);
  const bool is_open = outcome == double(kRunning) ||
                       (outcome == double(kConverged) && a.state.at(problem, kPromised) >= a.tol);
  const bool is_paused = a.state.at(problem, kEvaluations) >= double(a.until);
  return is_open && !is_paused;
}

template <class Args, class Objective>
GPUTS_FN void descend(const Args& a, Queue& queue, Scratch scratch, Objective objective) {
  const auto kind_of = [&](Int problem) {
    return has_work(a, problem) ? Int(a.state.at(problem, kProblemKind)) : Int(-1);
  };
  Search search = {};
  Scratch memory = scratch;
  // One flat loop, so that the threads of a warp meet at each evaluation whatever they changed to.
  for (Mask finished = true;;) {
    if (any(finished)) {
      if (!queue.refill(finished, kind_of)) return;
      memory = scratch;
      search.load(a.state[queue.items], a.trial[queue.items], memory);
      objective.load(queue.items, queue.kind, memory);
    }
    Real extra;
    const Real value = objective.evaluate(search.trial, search.new_gradient, extra, memory);
    search.step(value, extra, a.maxiter, a.tol, memory);
    finished = !(search.fields[kOutcome] == double(kRunning)) ||
               search.fields[kEvaluations] >= double(a.until);
    if (any(finished)) search.store(a.state[queue.items], a.trial[queue.items]);
  }
}
