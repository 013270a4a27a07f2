// The estimates at the end of each series' search, in the caller's units and laid out as in
// ets/recursion.hpp. `choice` has the error, the trend and the season. A parameter that the form
// lacks is 0. state: (N, W); params: (N, 7 + m); choice: (N, 3); the rest: (N).
#pragma once

#include "core/status.hpp"
#include "ets/space.hpp"
#include "search/state.hpp"

GPUTS_FN void ets_estimates(const EtsEstimatesArgs& a, Queue& queue, Scratch scratch) {
  while (queue.refill(true, [&](Int item) { return Int(a.state.at(item, kProblemKind)); })) {
    const Index series = queue.items;
    Scratch memory = scratch;
    EtsSpace space;
    space.load(a, series, queue.kind, memory);
    const Sample& sample = space.sample;
    const SearchRow<const double> row{a.state[series], space.size()};
    space.move_to(row.point());

    Mask is_on_edge = false;
    GPUTS_ROLLED for (Int j = 0; j < space.level_at(); ++j) {
      is_on_edge =
          is_on_edge || row.point()[j] <= space.lower(j) || row.point()[j] >= space.upper(j);
    }
    const Real extra = row.fields[kExtra], outcome = row.fields[kOutcome];
    const Real sigma2 = space.is_relative ? extra : extra * sample.scale * sample.scale;
    Real status = select(outcome == double(kExhausted), kMaxIter, flag(is_on_edge));
    status = select(sigma2 > 0.0 && is_finite(sigma2), status, kNotFinite);
    status = select(extra == 0.0, kConstant, status);
    status = select(outcome == double(kInfeasible), extra, status);
    const auto kept = [&](Real value) { return select(has_params(status), value, not_a_number()); };

    const Row<double> params = a.params[series];
    GPUTS_ROLLED for (Int j = 0; j + 1 < a.P; ++j) {
      Real value = j < space.parameters() ? Real(space.theta[j]) : Real(0.0);
      if (j == kPhi && !space.is_damped) value = 0.0;
      if (j >= kInitialLevel && !(j >= kInitialSeasons && space.multiplies)) value *= sample.scale;
      params.set(j, kept(j == kInitialLevel ? value + sample.origin : value));
    }
    params.set(a.P - 1, kept(sigma2));
    const Real loglike = -row.fields[kValue] - sample.count * log(sample.scale);
    a.loglike[series].set(0, select(extra == 0.0, not_a_number(), kept(loglike)));
    a.status[series].set(0, status);
    a.iterations[series].set(0, maximum(row.fields[kEvaluations] - 1.0, 0.0));
    a.size[series].set(0, double(space.size() + 1));
    a.choice[series].set(0, double(queue.kind % 2));
    a.choice[series].set(1, double(queue.kind % 6 / 2));
    a.choice[series].set(2, double(queue.kind / 6));
  }
}
