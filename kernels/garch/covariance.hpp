// J C J', the covariance in the caller's units, from C in standardised ones and the linear part J
// of the map in garch/units.hpp. NaN does not spread to other entries. standard, covariance: (N, P,
// P).
#pragma once

#include "garch/units.hpp"

GPUTS_FN void garch_covariance(const GarchCovarianceArgs& a, const Index& series, Scratch scratch) {
  const Units units(a, series);
  const Row<const double> standard = a.standard[series];
  const Span<Real> matrix = scratch.take<Real>(a.P * a.P);
  for (Int j = 0; j < a.P * a.P; ++j) matrix[j] = select(is_nan(standard[j]), 0.0, standard[j]);
  for (Int i = 0; i < a.P; ++i) units.stretch(matrix + i * a.P, 1);
  for (Int j = 0; j < a.P; ++j) units.stretch(matrix + j, a.P);
  for (Int i = 0; i < a.P; ++i) {
    for (Int j = 0; j < a.P; ++j) {
      const Real entry = matrix[larger(i, j) * a.P + smaller(i, j)];
      const Mask is_unknown = is_nan(standard[i * a.P + j]);
      a.covariance[series].set(i * a.P + j, select(is_unknown, not_a_number(), entry));
    }
  }
}
