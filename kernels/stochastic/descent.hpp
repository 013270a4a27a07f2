// Searches of the objective of stochastic/quadrature.hpp, run to their ends. owner: (K).
#pragma once

#include "search/team.hpp"
#include "stochastic/quadrature.hpp"

GPUTS_FN void sv_descent(const SvDescentArgs& a, Int problem, Team team) {
  team_descend(a, problem, team, VolatilityObjective<SvDescentArgs>{a});
}
