// What a covariance is made from, for the parameters of standardised returns: the observed
// information, which is the objective's Hessian away from the kinks where an error is 0; the sum of
// the outer products of the observations' scores; and which parameters are `held` on the edge.
// params, held: (N, P); information, products: (N, P, P).
#pragma once

#include "garch/second_slopes.hpp"
#include "garch/space.hpp"
#include "garch/units.hpp"

// The companion of a pass that sums both matrices.
template <class Form>
struct ObservedInformation {
  const Form& form;
  const Span<Real> information, products;
  SecondSlopes<Form> second;
  Bordered<Form> hessian, outer;

  GPUTS_FN ObservedInformation(const Form& of, Int size, Scratch& scratch)
      : form(of),
        information(scratch.take<Real>(size * size)),
        products(scratch.take<Real>(size * size)),
        second(of, scratch),
        hessian(of, scratch),
        outer(of, scratch) {}

  GPUTS_FN void begin(Recursions<Form>& state, const Returns& returns, Real count, Real level) {
    second.settle_at(state, returns, count, level);
  }

  GPUTS_FN void add(Recursions<Form>& state, const Step& step) {
    second.advance();
    add_curvature(state, step);
    Vector<Real, Form::kSlots>& score = second.times(step.by_level, state);
    state.add_mean_slopes(step.by_mean, score);
    outer.add_outer(score, score);
    if (form.slots().student) {
      const Real by_nu = 2.0 * state.density.term_by_nu(step.ratio, step.weight);
      outer.add_to_nu(by_nu, score);
      outer.of_nu += select(step.observed, by_nu * by_nu, 0.0);
    }
    const News bend = {2.0 * flag(step.observed), 2.0 * flag(step.error < 0.0)};
    second.push(state, step.shock, bend, form.feeds_back());
  }

  // The deviance is log h + misfit(ratio), and the ratio's slope by log h is minus itself.
  GPUTS_FN void add_curvature(Recursions<Form>& state, const Step& step) {
    const Density& density = state.density;
    const Real ratio_by_mean = -2.0 * step.error * step.precision;
    Real tilt = step.weight, by_mean_twice = 2.0 * step.weight * step.precision;
    if (form.slots().student) {
      const Real weight_by_ratio = density.weight_by_ratio(step.weight);
      tilt += weight_by_ratio * step.ratio;
      by_mean_twice += weight_by_ratio * ratio_by_mean * ratio_by_mean;
      Real ratio_by_level = -step.ratio * step.per_log;
      if (form.in_mean()) ratio_by_level += ratio_by_mean * state.mean_by_level;
      Vector<Real, Form::kSlots>& ratio_slopes = second.times(ratio_by_level, state);
      state.add_mean_slopes(ratio_by_mean, ratio_slopes);
      hessian.add_to_nu(density.weight_by_nu(step.ratio, step.weight), ratio_slopes);
      hessian.of_nu += density.misfit_by_nu_twice(step.ratio, step.weight);
    }
    Real by_level_twice = tilt * step.ratio * step.per_log;
    const Real direct =
        form.in_mean() ? step.by_level - step.by_mean * state.mean_by_level : step.by_level;
    if (!form.exponential()) by_level_twice = (by_level_twice - direct) * step.per_log;
    const Real by_both = -tilt * ratio_by_mean * step.per_log;
    if (form.in_mean()) second.add_premium(state, hessian, step.by_mean, by_both, by_mean_twice);
    hessian.add_outer(second.times(by_level_twice, state), state.slopes.now);
    hessian.add_mean_cross(state.mean, by_both, state.slopes.now);
    hessian.add_mean_outer(state.mean, by_mean_twice);
    hessian.for_each_entry([&](Int d, Int e) {
      hessian.at(d, e) = mul_add(step.by_level, second.now.at(d, e), hessian.at(d, e));
    });
  }

  GPUTS_FN void end(Recursions<Form>& state, Real count, Mask ends) {
    hessian.write(ends, 0.5, information);
    outer.write(ends, 0.25, products);
    if (!form.slots().student) return;
    Real& of_nu = information[form.shape.size() * form.shape.size() - 1];
    of_nu += select(ends, count * state.density.constant_by_nu_twice(), 0.0);
  }
};

template <int kLayout>
GPUTS_FN void garch_information(const GarchInformationArgs& a, const Index& series,
                                Scratch scratch) {
  const Form<kLayout> form(a);
  const Span<Real> params = scratch.take<Real>(a.P), held = scratch.take<Real>(a.P);
  const Span<Real> gradient = scratch.take<Real>(a.P);
  const Returns returns = standardized_returns(a, series, scratch);
  Units(a, series).to_standard(a.params[series], params);
  find_edge(form.shape, params, held);
  ObservedInformation<Form<kLayout>> sums(form, a.P, scratch);
  garch_pass(form, returns, a.nobs[series][0], params, gradient, sums, scratch);
  for (Int j = 0; j < a.P; ++j) a.held[series].set(j, held[j]);
  for (Int j = 0; j < a.P * a.P; ++j) {
    a.information[series].set(j, sums.information[j]);
    a.products[series].set(j, sums.products[j]);
  }
}
