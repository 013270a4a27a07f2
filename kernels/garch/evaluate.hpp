// The log-likelihood and its gradient in the caller's units, which are NaN outside the parameter
// space. params, score: (N, P); status, loglike: (N).
#pragma once

#include "garch/pass.hpp"
#include "garch/space.hpp"
#include "garch/units.hpp"

template <int kLayout>
GPUTS_FN void garch_evaluate(const GarchEvaluateArgs& a, const Index& series, Scratch scratch) {
  const Form<kLayout> form(a);
  const Units units(a, series);
  const Span<Real> params = scratch.take<Real>(a.P), gradient = scratch.take<Real>(a.P);
  const Returns returns = standardized_returns(a, series, scratch);
  const Real count = a.nobs[series][0];
  units.to_standard(a.params[series], params);
  const Real value = garch_pass(form, returns, count, params, gradient, NoCompanion{}, scratch);
  units.to_public_gradient(gradient);
  const Real loglike = units.loglike(value, count);
  const Mask valid = is_feasible(form.shape, params) && is_finite(loglike) &&
                     !(a.status[series][0] == double(kNotFinite));
  a.loglike[series].set(0, select(valid, loglike, not_a_number()));
  for (Int j = 0; j < a.P; ++j) a.score[series].set(j, select(valid, -gradient[j], not_a_number()));
}
