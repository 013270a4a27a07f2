// The map from the parameters of standardised returns to those in the caller's units. Each is
// multiplied by its unit. The constant then gains centre - sum b(j) centre(j), over the columns of
// the mean, and EGARCH's omega gains (1 - sum beta) log scale^2. centre, scale: (N, 1 + M).
#pragma once

#include "garch/shape.hpp"

struct Units {
  const Shape shape;
  const Row<const double> centre, scale;
  const Real level;  // log scale^2

  template <class Args>
  GPUTS_FN Units(const Args& a, const Index& series)
      : shape(shape_of(a)),
        centre(a.centre[series]),
        scale(a.scale[series]),
        level(2.0 * log(scale[0])) {}

  // The variable of which parameter j of the mean is a coefficient: 0 for y, else a regressor.
  GPUTS_FN Int variable(Int j) const { return larger(j + 1 - shape.constant - shape.lags, 0); }

  GPUTS_FN Real unit(Int j) const {
    if (j < shape.constant) return scale[0];
    if (j < shape.kappa()) return scale[0] / scale[variable(j)];
    return j == shape.omega() && !shape.exponential ? scale[0] * scale[0] : Real(1.0);
  }

  // Calls body(i, j, weight) wherever the caller's parameter i loses weight times parameter j.
  template <class Body>
  GPUTS_FN void for_each_link(Body body) const {
    GPUTS_ROLLED for (Int j = 1; shape.constant && j < shape.kappa(); ++j) {
      body(0, j, centre[variable(j)]);
    }
    GPUTS_ROLLED for (Int j = shape.beta(); shape.exponential && j < shape.nu(); ++j) {
      body(shape.omega(), j, level);
    }
  }

  GPUTS_FN void shift(Span<Real> params, double direction) const {
    if (shape.constant) params[0] += direction * centre[0];
    if (shape.exponential) params[shape.omega()] += direction * level;
  }

  // Applies the map's linear part to changes in the parameters, which lie `stride` apart.
  GPUTS_FN void stretch(Span<Real> changes, Int stride) const {
    GPUTS_ROLLED for (Int j = 0; j < shape.size(); ++j) changes[j * stride] *= unit(j);
    for_each_link(
        [&](Int i, Int j, Real weight) { changes[i * stride] -= weight * changes[j * stride]; });
  }

  GPUTS_FN void to_public(Span<Real> params) const {
    stretch(params, 1);
    shift(params, 1.0);
  }

  GPUTS_FN void to_standard(Row<const double> given, Span<Real> params) const {
    GPUTS_ROLLED for (Int j = 0; j < shape.size(); ++j) params[j] = given[j];
    shift(params, -1.0);
    for_each_link([&](Int i, Int j, Real weight) { params[i] += weight * params[j]; });
    GPUTS_ROLLED for (Int j = 0; j < shape.size(); ++j) params[j] = params[j] / unit(j);
  }

  GPUTS_FN void to_public_gradient(Span<Real> gradient) const {
    GPUTS_ROLLED for (Int j = 0; j < shape.size(); ++j) gradient[j] = gradient[j] / unit(j);
    for_each_link([&](Int i, Int j, Real weight) { gradient[j] += weight * gradient[i]; });
  }

  // The log-likelihood in the caller's units, from the objective of `count` standardised returns.
  GPUTS_FN Real loglike(Real objective, Real count) const {
    return -0.5 * count * level - objective;
  }
};
