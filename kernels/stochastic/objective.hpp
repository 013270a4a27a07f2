// The objective of stochastic/quadrature.hpp at some points. points, gradient: (K, 3).
#pragma once

#include "search/team.hpp"
#include "stochastic/quadrature.hpp"

GPUTS_FN void sv_objective(const SvObjectiveArgs& a, Int item, Team team) {
  team_evaluate(a, item, team, VolatilityObjective<SvObjectiveArgs>{a});
}
