// The objective of the searches in `active`, with its gradient and expected information, in the
// coordinates of garch/space.hpp. points: (K, P); owner: (K); information: (A, P, P).
#pragma once

#include "garch/pass.hpp"
#include "garch/space.hpp"
#include "garch/symmetric.hpp"

// The companion of a pass that sums the information of normal errors, and a rough one for nu.
template <class Form>
struct ExpectedInformation {
  const Span<Real> matrix;
  Bordered<Form> sum;
  Vector<Real, Form::kSlots> of_log;  // The slopes of log h.

  GPUTS_FN ExpectedInformation(const Form& form, Span<Real> result, Scratch& scratch)
      : matrix(result), sum(form, scratch), of_log(scratch, form.width()) {}

  GPUTS_FN void begin(Recursions<Form>&, const Returns&, Real, Real) {}

  GPUTS_FN void add(Recursions<Form>& state, const Step& step) {
    for_each<Form::kSlots>(state.form.width(),
                           [&](Int d) { of_log[d] = step.per_log * state.slopes.now[d]; });
    sum.add_outer(of_log, of_log);
    sum.add_mean_outer(state.mean, step.precision + step.precision);
  }

  GPUTS_FN void end(Recursions<Form>& state, Real count, Mask ends) {
    sum.of_nu = 2.0 * state.density.information_of_nu(count);
    sum.write(ends, 0.5, matrix);
  }
};

template <int kLayout>
GPUTS_FN void garch_objective(const GarchObjectiveArgs& a, const Index& item, Scratch scratch) {
  const Form<kLayout> form(a);
  const Index problem = a.active.lookup(item), series = a.owner.lookup(problem);
  const Span<Real> point = scratch.take<Real>(a.P), params = scratch.take<Real>(a.P);
  // The gradient is the row before the first of the information.
  const Span<Real> gradient = scratch.take<Real>((a.P + 1) * a.P), information = gradient + a.P;
  const Returns returns = standardized_returns(a, series, scratch);
  for (Int j = 0; j < a.P; ++j) point[j] = a.points[problem][j];
  from_search(form.shape, point, params);
  ExpectedInformation<Form<kLayout>> sums(form, information, scratch);
  a.value[item].set(0,
                    garch_pass(form, returns, a.nobs[series][0], params, gradient, sums, scratch));
  for (Int i = 0; i <= a.P; ++i) pull_back(form.shape, point, gradient + i * a.P, 1);
  for (Int j = 0; j < a.P; ++j) pull_back(form.shape, point, information + j, a.P);
  for (Int j = 0; j < a.P; ++j) a.gradient[item].set(j, gradient[j]);
  for (Int j = 0; j < a.P * a.P; ++j) a.information[item].set(j, information[j]);
}
