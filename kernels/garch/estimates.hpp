// The ends of the searches, as estimates in the caller's units with a status. A constant series has
// no variance, and its value is the mean's constant or, if the model has none, the drift.
// state: (N, W); params: (N, P); verdict, loglike, status, iterations, drift: (N).
#pragma once

#include "garch/space.hpp"
#include "garch/units.hpp"
#include "search/state.hpp"

GPUTS_FN void garch_estimates(const GarchEstimatesArgs& a, const Index& series, Scratch scratch) {
  const Units units(a, series);
  const Shape& shape = units.shape;
  const SearchRow<const double> search{a.state[series], a.P};
  const Span<Real> params = scratch.take<Real>(a.P), edge = scratch.take<Real>(a.P);
  from_search(shape, search.point(), params);
  find_edge(shape, params, edge);
  units.to_public(params);

  const Real value = search.fields[kValue], verdict = a.verdict[series][0];
  const Mask was_searched = verdict == double(kOk), flat = verdict == double(kConstant);
  Real status = double(kOk);
  for (Int j = 0; j < a.P; ++j) status = select(edge[j] > 0.0, double(kBoundary), status);
  status = select(search.fields[kOutcome] == double(kExhausted), double(kMaxIter), status);
  status = select(was_searched, select(is_finite(value), status, double(kNotFinite)), verdict);

  const Real first = a.y[series][0];
  for (Int j = 0; j < a.P; ++j) {
    const Real if_flat = j < shape.constant ? first : Real(j == shape.nu() ? kMostNu : 0.0);
    const Real found = select(flat, if_flat, params[j]);
    a.params[series].set(j, select(has_params(status), found, not_a_number()));
  }
  const Real loglike = units.loglike(value, a.nobs[series][0]);
  a.loglike[series].set(0, select(was_searched && is_finite(value), loglike, not_a_number()));
  a.status[series].set(0, status);
  a.iterations[series].set(0, select(was_searched, search.fields[kEvaluations] - 1.0, 0.0));
  a.drift[series].set(0, select(flat && !shape.constant, first, 0.0));
}
