// R of X = Q R by modified Gram-Schmidt. A column that the earlier ones explain to rounding gets
// R(c, c) = 0 and is left out. It takes columns (used + 4) of scratch.
#pragma once

#include "core/real.hpp"

constexpr double kCollinear = 1e-11;

// Takes `along` times `done` from the column, and returns what is left's product with `next`.
GPUTS_FN Real remove_and_project(Span<Real> column, Span<Real> done, Real along, Span<Real> next,
                                 Int rows) {
  Real sums[4] = {};  // Independent chains, to hide the latency of the additions.
  for (Int t = 0; t < rows; t += 4) {
    GPUTS_UNROLL for (int i = 0; i < 4; ++i) {
      const Real left = column[t + i] = mul_sub(along, done[t + i], column[t + i]);
      sums[i] = mul_add(left, next[t + i], sums[i]);
    }
  }
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// fill(j, column) writes the `used` entries of column j, and store(i, j, value) gets R for i <= j.
template <class Fill, class Store>
GPUTS_FN void gram_schmidt(Int columns, Int used, Scratch scratch, Fill fill, Store store) {
  const Int rows = (used + 3) / 4 * 4;
  const Span<Real> basis = scratch.take<Real>(columns * rows);
  const Span<Real> inverse_squares = scratch.take<Real>(columns);
  for (Int j = 0; j < columns; ++j) {
    const Span<Real> column = basis + j * rows;
    fill(j, column);
    for (Int t = used; t < rows; ++t) column[t] = 0.0;
    Real product = remove_and_project(column, basis, 0.0, basis, rows);
    Real explained = 0.0;
    for (Int i = 0; i < j; ++i) {
      const Real along = product * inverse_squares[i];
      explained = mul_add(along, product, explained);
      store(i, j, product * sqrt(inverse_squares[i]));
      product = remove_and_project(column, basis + i * rows, along, basis + (i + 1) * rows, rows);
    }
    const Mask dropped = product <= kCollinear * kCollinear * explained;
    inverse_squares[j] = select(dropped, 0.0, 1.0 / product);
    store(j, j, select(dropped, 0.0, sqrt(product)));
  }
}
