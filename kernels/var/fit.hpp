// A VAR(p) by least squares. With R = [R11 R12; 0 R22] of the design, the coefficients solve
// R11 B = R12, and the errors' covariance is R22'R22 over the degrees of freedom. The likelihood is
// that given the first p values, at its own maximum. A series that fails gets NaN.
// y: (N, T, V); x: (N, T, X); params: (N, P).
#pragma once

#include "var/factor.hpp"

GPUTS_FN void var_fit(const VarFitArgs& a, const Index& series, Scratch scratch) {
  const Design design(a, series, scratch);
  const Triangle r = factor(design, scratch);
  const Int explaining = design.explaining;
  const Real status = status_of(r);
  const auto or_nan = [&](Real value) { return select(has_params(status), value, not_a_number()); };
  const Row<double> params = a.params[series];
  const Span<Real> found = scratch.take<Real>(explaining);
  const Real root_of_freedom = sqrt(design.count() - double(explaining));
  for (Int i = 0; i < a.V; ++i) {
    const Int own = explaining + i;
    solve_equation(design, r, i, found);
    for (Int c = 0; c < explaining; ++c) {
      params.set(design.places.coefficient(i, c), or_nan(found[c]));
    }
    for (Int j = 0; j <= i; ++j) {
      params.set(design.places.root(i, j), or_nan(r[explaining + j][own] / root_of_freedom));
    }
  }
  const Real each_variable = 1.0 + kLogTwoPi - log(design.count());
  const Real deviance = mul_add(double(a.V), each_variable, log_determinant(r, explaining));
  a.loglike[series].set(0, or_nan(-0.5 * design.count() * deviance));
  a.status[series].set(0, status);
}
