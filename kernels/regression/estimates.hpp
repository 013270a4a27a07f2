// The estimates of a regression with stationary errors, from the ends of its searches: the
// coefficients in the caller's units, the shape and sigma2. The searches ran over the S coordinates
// of the shape and then the first `searched` coefficients; the others keep their least squares.
//
// A series that was not searched keeps the design's status. If that is constant it takes the shape
// `middle`, and a constant difference becomes its first coefficient if the model has a constant.
// The likelihood has `terms` terms, or if that is 0 one for each of `nobs`.
// state: (N, W); shape: (N, S); middle: (S); params: (N, P), P = B + S + 1; the rest: (N).
#pragma once

#include "core/status.hpp"
#include "regression/units.hpp"
#include "search/state.hpp"

GPUTS_FN void regression_estimates(const RegressionEstimatesArgs& a, const Index& series,
                                   Scratch scratch) {
  const Row<const double> state = a.state[series];
  const Real given = a.given_status[series][0], difference = a.difference[series][0];
  const Mask searched = given == double(kOk), flat = is_finite(difference);
  const Span<Real> params = scratch.take<Real>(a.P);
  GPUTS_ROLLED for (Int j = 0; j < a.B; ++j) {
    params[j] = j < a.searched ? select(searched, state[kSearchFields + a.S + j], 0.0) : Real(0.0);
  }
  Units(a, series, a.B).to_natural(params);
  GPUTS_ROLLED for (Int j = 0; j < a.B; ++j) {
    params[j] = select(flat, j < a.has_constant ? difference : Real(0.0), params[j]);
  }
  GPUTS_ROLLED for (Int j = 0; j < a.S; ++j) params[a.B + j] =
      select(searched, a.shape[series][j], a.middle.at(j));
  const Real scale = a.scale[series][0];
  const Real sigma2 = state[kExtra] * a.factor[series][0] * (scale * scale);
  params[a.P - 1] = select(searched, sigma2, 0.0);

  Mask representable = sigma2 > 0.0;
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) representable = representable && is_finite(params[j]);
  Real status = select(a.at_edge[series][0] > 0.0, kBoundary, kOk);
  status = select(state[kOutcome] == double(kExhausted), kMaxIter, status);
  status = select(searched, select(representable, status, kNotFinite), given);
  const Mask kept = has_params(status);
  const Real terms = a.terms ? Real(double(a.terms)) : a.nobs[series][0];
  const Real loglike = loglike_offset(a, series, terms) - state[kValue];
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) a.params[series].set(
      j, select(kept, params[j], not_a_number()));
  a.loglike[series].set(0, select(searched && kept, loglike, not_a_number()));
  a.status[series].set(0, status);
  a.iterations[series].set(0, select(searched, state[kEvaluations] - 1.0, 0.0));
  a.drift[series].set(0, select(given == double(kConstant) && flat, difference, 0.0));
}
