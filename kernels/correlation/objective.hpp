// The objective of correlation/terms.hpp at some points. points, gradient: (K, 2).
#pragma once

#include "correlation/terms.hpp"
#include "search/team.hpp"

GPUTS_FN void dcc_objective(const DccObjectiveArgs& a, Int item, Team team) {
  team_evaluate(a, item, team, CorrelationObjective<DccObjectiveArgs>{a});
}
