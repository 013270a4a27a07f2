// The ends of searches in the caller's units, with their statuses. `value` is the objective at
// `working`, and `counts` (N, k) says how often each variable's scale enters the likelihood.
// working, params: (N, P); state: (N, W); the rest: (N).
#pragma once

#include "search/state.hpp"
#include "varma/edge.hpp"
#include "varma/units.hpp"

constexpr double kCollapsed = 1e-6;  // A standard deviation of the errors that is as good as 0.

GPUTS_FN void vector_estimates(const VectorEstimatesArgs& a, const Index& system, Scratch scratch) {
  const Units units(a, system, scratch);
  const Layout at = units.at;
  const Span<Real> values = scratch.take<Real>(a.P), held = scratch.take<Real>(a.P);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) values[j] = a.working[system][j];
  mark_edge(at, values, a.d_edge, held, scratch);
  Real loglike = -a.value[system][0];
  Mask at_edge = false, failed = false;
  GPUTS_ROLLED for (int i = 0; i < at.k; ++i) {
    loglike = mul_sub(a.counts[system][i], log(a.scale[system][i]), loglike);
    failed = failed || !(values[at.of_root(i, i)] > kCollapsed);
  }
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
    at_edge = at_edge || held[j] > 0.0;
    values[j] *= units.unit[j];
  }
  GPUTS_ROLLED for (int i = 0; i < units.constants(); ++i) {
    values[at.of_fixed(i, 0)] += units.centre[i] - units.mix(i, values);
  }

  const Row<const double> fields = a.state[system];
  const Real before = a.before[system][0];
  Real status = select(at_edge, double(kBoundary), double(kOk));
  status = select(fields[kOutcome] == double(kExhausted), double(kMaxIter), status);
  status = select(failed || !is_finite(loglike), double(kSingular), status);
  status = select(before == double(kOk), status, before);
  a.status[system].set(0, status);
  a.iterations[system].set(0, select(before == double(kOk), fields[kEvaluations] - 1.0, 0.0));
  a.loglike[system].set(0, select(has_params(status), loglike, not_a_number()));
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
    a.params[system].set(j, select(has_params(status), values[j], not_a_number()));
  }
}
