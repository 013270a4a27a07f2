// Where a sum of parameters is at its limit, they can move only along the columns of a basis B.
// Their information is then B'M B, and its inverse C gives them a covariance of B C B'.
// bases: (U, P, P); is_free: (U, P), 1 for parameters that are in no such sum; own: (N), each
// series' basis; the matrices: (N, P, P); held: (N, P).
#pragma once

#include "core/real.hpp"

// Replaces M by W M W', for W(i, j) = weight(i, j). A weight of 0 takes nothing, even from NaN.
template <class Weight>
GPUTS_FN void transform_both_sides(Row<double> matrix, Int n, Weight weight, Scratch scratch) {
  const Span<Real> half = scratch.take<Real>(n * n);
  const auto combined = [&](Int i, auto entry) {
    Real sum = 0.0;
    GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
      const Real own = weight(i, k);
      sum += select(own == 0.0, 0.0, own * entry(k));
    }
    return sum;
  };
  GPUTS_ROLLED for (Int at = 0; at < n * n; ++at) {
    half[at] = combined(at / n, [&](Int k) { return matrix[k * n + at % n]; });
  }
  GPUTS_ROLLED for (Int at = 0; at < n * n; ++at) {
    matrix.set(at, combined(at % n, [&](Int k) { return half[at / n * n + k]; }));
  }
}
