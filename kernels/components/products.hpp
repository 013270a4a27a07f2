// The sum over the steps of s s', where s is the gradient of a step's term of a components model's
// log-likelihood, in working units and by central differences. It is 0 for the parameters that are
// `held` on the edge. params, held: (N, P); products: (N, P, P).
#pragma once

#include "components/likelihood.hpp"
#include "components/parameters.hpp"

// Adds `sign` times each step's term to `terms`, without its constant.
GPUTS_FN void add_terms(const ComponentsProductsArgs& a, Span<Real> y, Int steps,
                        Span<Real> working, double sign, Span<Real> terms, Scratch scratch) {
  ComponentsFilter filter({a.order, a.linear, a.period}, working, scratch);
  const Span<Real> gain = scratch.take<Real>(filter.m);
  for (Int t = 0; t < steps; ++t) {
    const Innovation found = filter.observe(y[t], gain);
    const Real term = 0.5 * (log(found.f0) - found.error * found.error * found.f0);
    terms[t] += select(found.counted, sign * term, 0.0);
    filter.advance();
  }
}

GPUTS_FN void components_products(const ComponentsProductsArgs& a, const Index& series,
                                  Scratch scratch) {
  const Span<Real> working = scratch.take<Real>(a.P), steps = scratch.take<Real>(a.P);
  const Span<Real> moved = scratch.take<Real>(a.P);
  public_to_working(a, series, a.params[series], working);
  find_steps(a, series, working, steps, scratch);
  ComponentsLikelihood<false, ComponentsProductsArgs> likelihood{a};
  likelihood.load(series, scratch);
  const Int length = likelihood.steps;
  const Span<Real> rises = scratch.take<Real>(a.P * length);
  fill_zero<Real>(rises, a.P * length);
  for (Int turn = 0; turn < 2 * a.P; ++turn) {
    const Int i = turn / 2;
    const double sign = turn % 2 ? -1.0 : 1.0;
    for (Int j = 0; j < a.P; ++j) moved[j] = working[j];
    moved[i] += sign * steps[i];
    Scratch memory = scratch;
    const Span<Real> errors = likelihood.errors(moved, memory);
    add_terms(a, errors, length, moved, sign, rises + i * length, memory);
  }
  for (Int i = 0; i < a.P; ++i) {
    a.held[series].set(i, flag(steps[i] == 0.0));
    for (Int j = 0; j <= i; ++j) {
      Real sum = 0.0;
      for (Int t = 0; t < length; ++t) {
        sum = mul_add(rises[i * length + t], rises[j * length + t], sum);
      }
      sum = select(steps[i] == 0.0 || steps[j] == 0.0, 0.0, sum / (4.0 * steps[i] * steps[j]));
      a.products[series].set(i * a.P + j, sum);
      a.products[series].set(j * a.P + i, sum);
    }
  }
}
