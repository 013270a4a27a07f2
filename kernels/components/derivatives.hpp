// The log-likelihood of a components model at the caller's parameters, and its gradient, both NaN
// outside the parameter space. Unless I is 0, also minus the Hessian in working units, by central
// differences of the gradient, with rows of zeros for the parameters that are `held` on the edge.
// params, score: (N, P); information: (N, I, I), I = P or 0; held: (N, I).
#pragma once

#include "components/likelihood.hpp"
#include "components/parameters.hpp"

template <int kIsTrend>
GPUTS_FN void components_derivatives(const ComponentsDerivativesArgs& a, const Index& series,
                                     Scratch scratch) {
  const Span<Real> working = scratch.take<Real>(a.P), steps = scratch.take<Real>(a.P);
  const Span<Real> moved = scratch.take<Real>(a.P), gradient = scratch.take<Real>(a.P);
  const Span<Real> below = scratch.take<Real>(a.P);
  public_to_working(a, series, a.params[series], working);
  find_steps(a, series, working, steps, scratch);
  ComponentsLikelihood<kIsTrend, ComponentsDerivativesArgs> likelihood{a};
  likelihood.load(series, scratch);

  // One loop visits the point below and the point above each parameter, and then the centre, so
  // that the filter is compiled once.
  Real loglike = 0.0;
  for (Int turn = 0; turn <= 2 * a.I; ++turn) {
    const Int i = turn / 2;
    const bool is_centre = i == a.I, is_above = turn % 2;
    for (Int j = 0; j < a.P; ++j) moved[j] = working[j];
    if (!is_centre) moved[i] += is_above ? steps[i] : -steps[i];
    if (is_centre || !all(steps[i] == 0.0)) loglike = likelihood.slopes(moved, gradient, scratch);
    if (!is_above) {
      for (Int j = 0; j < a.P; ++j) below[j] = gradient[j];
      continue;
    }
    const Real distance = moved[i] - (working[i] - steps[i]);
    for (Int j = 0; j < a.P; ++j) {
      const Real curvature = (below[j] - gradient[j]) / distance;
      a.information[series].set(i * a.P + j, select(steps[i] == 0.0, 0.0, curvature));
    }
    a.held[series].set(i, flag(steps[i] == 0.0));
  }

  loglike += a.offset[series][0];
  Mask valid = is_finite(loglike) && !(a.status[series][0] == double(kNotFinite));
  for (Int j = 0; j < a.C; ++j) valid = valid && working[j] >= 0.0;
  a.loglike[series].set(0, select(valid, loglike, not_a_number()));
  for (Int j = 0; j < a.P; ++j) {
    a.score[series].set(j, select(valid, gradient[j] / a.unit[series][j], not_a_number()));
  }
}
