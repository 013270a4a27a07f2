// The largest inverse root of I - sign sum of C(j) L^(j + 1), for stacked matrices C (order k, k).
// It is the limit of |A^n|^(1 / n) for their companion A, which repeated squaring reaches.
#pragma once

#include "varma/matrix.hpp"

constexpr int kMostSquarings = 50;

// Returns the logarithm of that root over `radius`, or 0 if the root is the smaller. Each term of
// the sequence bounds the root from above, so a root well inside is known after a few.
inline GPUTS_COLD Real log_excess(Matrix stacked, double sign, double radius, Scratch scratch) {
  if (!stacked.rows) return 0.0;
  const Matrix power = zeros(scratch, stacked.rows, stacked.rows);
  set_companion(power, stacked, sign);
  Real excess = -log(Real(radius));
  Mask settled = false;
  double weight = 0.5;
  GPUTS_ROLLED for (int squaring = 0; squaring < kMostSquarings; ++squaring) {
    const Real squares = sum_of_squares(power);
    excess = select(settled, excess, select(squares == 0.0, 0.0, excess + weight * log(squares)));
    settled = settled || !(excess > 0.0);
    if (all(settled)) break;
    Scratch memory = scratch;
    assign(power, product_of(power, power, memory, 1.0 / squares));
    weight /= 2;
  }
  return maximum(excess, 0.0);
}

// Draws the inverse roots in, if need be, to this radius.
inline GPUTS_COLD void shrink(Matrix stacked, double sign, double radius, Scratch scratch) {
  const Real excess = log_excess(stacked, sign, radius, scratch);
  const Real ratio = select(excess == 0.0, 1.0, exp(-excess));
  Real factor = 1.0;
  for (int i = 0; i < stacked.rows; ++i) {
    if (i % stacked.columns == 0) factor *= ratio;
    GPUTS_ROLLED for (int j = 0; j < stacked.columns; ++j) stacked(i, j) *= factor;
  }
}
