// The covariance of public parameters from that of the working ones, J C J' for the map's Jacobian
// J. NaN does not spread to other rows. working: (N, P, P); covariance: (N, Q, Q), Q = P or 0;
// variances: (N, P).
#pragma once

#include "varma/units.hpp"

GPUTS_FN void vector_covariance(const VectorCovarianceArgs& a, const Index& system,
                                Scratch scratch) {
  const Units units(a, system, scratch);
  const Int size = a.P;
  const Span<Real> scaled = scratch.take<Real>(size * size);
  const Row<const double> working = a.working[system];
  for (Int i = 0; i < size; ++i) {
    GPUTS_ROLLED for (Int j = 0; j < size; ++j) {
      const Real entry = working[i * size + j];
      scaled[i * size + j] = select(is_nan(entry), 0.0, entry * units.unit[i] * units.unit[j]);
    }
  }
  GPUTS_ROLLED for (int side = 0; side < 2; ++side) {
    const Int along = side ? 1 : size, across = side ? size : 1;
    for (int i = 0; i < units.constants(); ++i) {
      GPUTS_ROLLED for (Int j = 0; j < size; ++j) {
        const Span<Real> line = scaled + j * across;
        line[units.at.of_fixed(i, 0) * along] -= units.mix(i, line, along);
      }
    }
  }
  const auto entry = [&](Int j) { return select(is_nan(working[j]), not_a_number(), scaled[j]); };
  GPUTS_ROLLED for (Int j = 0; j < a.Q * a.Q; ++j) a.covariance[system].set(j, entry(j));
  GPUTS_ROLLED for (Int j = 0; j < size; ++j) a.variances[system].set(j, entry(j * (size + 1)));
}
