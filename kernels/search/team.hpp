// Searches whose objective takes a whole team, as search/descend.hpp has them for lanes. Every
// member takes the same steps in memory of its own, and the first writes the result.
//
// objective(series, point, gradient, team) has to give every member the same value and gradient,
// and to pass a barrier on the way. point, gradient: (P), with all lanes alike.
#pragma once

#include "core/members.hpp"
#include "search/descend.hpp"

template <class Args, class Objective>
GPUTS_FN void team_descend(const Args& a, Int problem, Team team, Objective objective) {
  if (!has_work(a, problem)) return;
  const Index row = index_of(double(problem));
  Scratch memory = team.own(kSearchFields + 2 * a.P * (a.P + 5));
  Search search;
  search.load(a.state[row], a.trial[row], memory);
  do {
    const Real value = objective(a.owner.at(problem), search.trial, search.new_gradient, team);
    search.step(value, 0.0, a.maxiter, a.tol, memory);
  } while (all(search.fields[kOutcome] == double(kRunning) &&
               search.fields[kEvaluations] < double(a.until)));
  if (team.rank == 0) search.store(a.state[row], a.trial[row]);
}

// The same objective at one of the `points` (K, P), for the series that is its owner.
template <class Args, class Objective>
GPUTS_FN void team_evaluate(const Args& a, Int item, Team team, Objective objective) {
  Scratch memory = team.own(2 * a.P);
  const Span<Real> point = memory.take<Real>(a.P), gradient = memory.take<Real>(a.P);
  for (Int j = 0; j < a.P; ++j) point[j] = a.points.at(item, j);
  const Real value = objective(a.owner.at(item), point, gradient, team);
  if (team.rank) return;
  a.value.at(item) = first_of(value);
  a.extra.at(item) = 0.0;
  for (Int j = 0; j < a.P; ++j) a.gradient.at(item, j) = first_of(gradient[j]);
}
