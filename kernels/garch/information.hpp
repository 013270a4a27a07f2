// What a covariance is made from, for the parameters of standardised returns: the observed
// information, by central differences of the gradient; the outer products of the observations'
// scores; and which parameters are `held` on the edge, whose rows of the information are 0.
// params, held: (N, P); information: (N, I, I); products: (N, R, R); I, R = P or 0.
#pragma once

#include "garch/pass.hpp"
#include "garch/space.hpp"
#include "garch/units.hpp"

// The size of a change in parameter j that is as great as a change of 1 in alpha.
GPUTS_FN Real natural_size(const Shape& shape, Int j, Real value) {
  if (j == shape.omega() && !shape.exponential) return 10.0 * value;
  return j == shape.nu() ? value * value : Real(1.0);
}

template <int kExponential, int kLayout>
GPUTS_FN void garch_information(const GarchInformationArgs& a, const Index& series,
                                Scratch scratch) {
  const Form<kExponential, kLayout> form(a);
  const Span<Real> params = scratch.take<Real>(a.P), held = scratch.take<Real>(a.P);
  const Span<Real> gradients = scratch.take<Real>(2 * a.P);
  const Span<Real> products = scratch.take<Real>(a.R * a.R);
  const Returns returns = standardized_returns(a, series, scratch);
  const Real count = a.nobs[series][0];
  Units(a, series).to_standard(a.params[series], params);
  find_edge(form.shape, params, held);
  for (Int j = 0; j < a.P; ++j) a.held[series].set(j, held[j]);

  if (a.R) garch_pass<kScoreProducts>(form, returns, count, params, gradients, products, scratch);
  for (Int j = 0; j < a.R * a.R; ++j) a.products[series].set(j, products[j]);

  for (Int i = 0; i < a.I; ++i) {
    const Mask is_free = held[i] == 0.0;
    const Real middle = params[i], step = a.step * natural_size(form.shape, i, middle);
    const Real below = middle - step, above = middle + step;
    for (Int side = 0; side < 2 && any(is_free); ++side) {
      params[i] = side ? above : below;
      garch_pass<kNoProducts>(form, returns, count, params, gradients + side * a.P, {}, scratch);
    }
    params[i] = middle;
    for (Int j = 0; j < a.I; ++j) {
      const Real rise = gradients[a.P + j] - gradients[j];
      a.information[series].set(i * a.I + j, select(is_free, rise / (above - below), 0.0));
    }
  }
}
