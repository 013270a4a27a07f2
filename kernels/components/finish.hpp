// The estimates of a components model in the caller's units, from where each series' search ended.
// A constant series has no variance, and its regressors' coefficients are those of least squares.
// state: (N, W); params: (N, P); the other outputs: (N).
#pragma once

#include "components/parameters.hpp"
#include "search/state.hpp"

GPUTS_FN void components_finish(const ComponentsFinishArgs& a, const Index& series,
                                Scratch scratch) {
  const SearchRow<const double> search{a.state[series], a.P};
  const Span<Real> working = scratch.take<Real>(a.P), held = scratch.take<Real>(a.P);
  const Span<Real> params = scratch.take<Real>(a.P);
  point_to_working(search.point(), a.least[series], a.C, a.order, a.P, working);
  find_held(a, working, held, scratch);
  const Mask searched = a.status_before[series][0] == double(kOk);
  const Real loglike = a.offset[series][0] - search.fields[kValue];
  Mask finite = is_finite(loglike), has_variance = false, at_edge = false;
  for (Int j = 0; j < a.P; ++j) {
    params[j] = select(searched, working[j] * a.unit[series][j], 0.0) + origin_of(a, series, j);
    finite = finite && is_finite(params[j]);
    if (j < a.C) has_variance = has_variance || params[j] > 0.0;
    at_edge = at_edge || held[j] > 0.0;
  }

  Real status = select(at_edge, double(kBoundary), double(kOk));
  status = select(search.fields[kOutcome] == double(kExhausted), double(kMaxIter), status);
  status = select(finite && has_variance, status, double(kNotFinite));
  status = select(searched, status, a.status_before[series][0]);
  const Mask kept = has_params(status);
  for (Int j = 0; j < a.P; ++j) a.params[series].set(j, select(kept, params[j], not_a_number()));
  a.loglike[series].set(0, select(kept && searched, loglike, not_a_number()));
  a.status[series].set(0, status);
  a.iterations[series].set(0, select(searched, search.fields[kEvaluations] - 1.0, 0.0));
}
