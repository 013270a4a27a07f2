// The estimates at the end of each series' search, in the caller's units: l0, alpha, theta, whether
// the season multiplies, its terms, and the variance. state: (N, W); params: (N, 5 + m).
#pragma once

#include "core/status.hpp"
#include "search/state.hpp"
#include "theta/recursion.hpp"

GPUTS_FN void theta_estimates(const ThetaEstimatesArgs& a, const Index& series, Scratch scratch) {
  const Row<const double> facts = a.facts[series], state = a.state[series];
  ThetaSample sample;
  sample.load(a.z[series], a.length[series][0], facts, scratch);
  const Real alpha = state[kSearchFields], scale = facts[kThetaScale];
  const auto found = sample.profile(alpha);
  const Mask is_exact = found.squares.value <= found.least;
  const Real sigma2 = select(is_exact, 0.0, found.squares.value / sample.count * scale * scale);
  const Mask is_on_edge = alpha <= kLeastAlpha || alpha >= kMostAlpha || found.weight <= 0.0 ||
                          found.weight >= kMostWeight;
  Real status = select(state[kOutcome] == double(kExhausted), kMaxIter, flag(is_on_edge));
  status =
      select(is_exact, kConstant, select(sigma2 > 0.0 && is_finite(sigma2), status, kNotFinite));

  const auto put = [&](Int j, Real value) {
    a.params[series].set(j, select(has_params(status), value, not_a_number()));
  };
  put(0, mul_add(found.level, scale, facts[kThetaOrigin] * (1.0 - found.weight)));
  put(1, alpha);
  put(2, 1.0 / (1.0 - found.weight));
  GPUTS_ROLLED for (Int j = kThetaMultiplies; j < a.F; ++j) put(3 + j - kThetaMultiplies, facts[j]);
  put(a.P - 1, sigma2);
  a.status[series].set(0, status);
  a.iterations[series].set(0, maximum(state[kEvaluations] - 1.0, 0.0));
}
