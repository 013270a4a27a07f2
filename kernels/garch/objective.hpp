// The objective of the searches in `active`, with its gradient and expected information, in the
// coordinates of garch/space.hpp. points: (K, P); owner: (K); information: (A, P, P).
#pragma once

#include "garch/pass.hpp"
#include "garch/space.hpp"

template <int kExponential, int kLayout>
GPUTS_FN void garch_objective(const GarchObjectiveArgs& a, const Index& item, Scratch scratch) {
  const Form<kExponential, kLayout> form(a);
  const Index problem = a.active.lookup(item), series = a.owner.lookup(problem);
  const Span<Real> point = scratch.take<Real>(a.P), params = scratch.take<Real>(a.P);
  const Span<Real> gradient = scratch.take<Real>(a.P);
  const Span<Real> information = scratch.take<Real>(a.P * a.P);
  const Returns returns = standardized_returns(a, series, scratch);
  for (Int j = 0; j < a.P; ++j) point[j] = a.points[problem][j];
  from_search(form.shape, point, params);
  a.value[item].set(0, garch_pass<kInformation>(form, returns, a.nobs[series][0], params, gradient,
                                                information, scratch));
  // The gradient lies just before the rows of the information.
  for (Int i = 0; i <= a.P; ++i) pull_back(form.shape, point, gradient + i * a.P, 1);
  for (Int j = 0; j < a.P; ++j) pull_back(form.shape, point, information + j, a.P);
  for (Int j = 0; j < a.P; ++j) a.gradient[item].set(j, gradient[j]);
  for (Int j = 0; j < a.P * a.P; ++j) a.information[item].set(j, information[j]);
}
