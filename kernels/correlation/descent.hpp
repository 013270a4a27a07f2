// Searches of the objective of correlation/terms.hpp, run to their ends. owner: (K).
#pragma once

#include "correlation/terms.hpp"
#include "search/team.hpp"

GPUTS_FN void dcc_descent(const DccDescentArgs& a, Int problem, Team team) {
  team_descend(a, problem, team, CorrelationObjective<DccDescentArgs>{a});
}
