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

// The product of two columns whose rows are a multiple of 4.
GPUTS_FN Real column_product(Span<Real> left, Span<Real> right, Int rows) {
  Real sums[4] = {};
  for (Int t = 0; t < rows; t += 4) {
    GPUTS_UNROLL for (int i = 0; i < 4; ++i) sums[i] = mul_add(left[t + i], right[t + i], sums[i]);
  }
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// The sums of squares of the two parts of a column.
struct Split {
  Real left, explained;

  GPUTS_FN Mask is_explained() const { return left <= kCollinear * kCollinear * explained; }
};

// Columns that become orthogonal one by one, and keep their lengths.
struct Basis {
  Int used, rows;
  Span<Real> values, inverse_squares;

  GPUTS_FN Basis(Int columns, Int used_rows, Scratch& scratch)
      : used(used_rows),
        rows((used_rows + 3) / 4 * 4),
        values(scratch.take<Real>(columns * rows)),
        inverse_squares(scratch.take<Real>(columns)) {}

  GPUTS_FN Span<Real> operator[](Int j) const { return values + j * rows; }

  // Takes the first `count` columns out of another. found(i, product) gets its product with each.
  template <class Found>
  GPUTS_FN Split reduce(Span<Real> column, Int count, Found found) const {
    for (Int t = used; t < rows; ++t) column[t] = 0.0;
    Real product = column_product(column, count ? values : column, rows);
    Real explained = 0.0;
    for (Int i = 0; i < count; ++i) {
      const Real along = product * inverse_squares[i];
      explained = mul_add(along, product, explained);
      found(i, product);
      const Span<Real> next = i + 1 < count ? (*this)[i + 1] : column;
      product = remove_and_project(column, (*this)[i], along, next, rows);
    }
    return {product, explained};
  }

  // Makes column j, which has been reduced, a member. One that was explained counts for nothing.
  GPUTS_FN void admit(Int j, Split split) const {
    inverse_squares[j] = select(split.is_explained(), 0.0, 1.0 / split.left);
  }
};

// fill(j, column) writes the `used` entries of column j, and store(i, j, value) gets R for i <= j.
template <class Fill, class Store>
GPUTS_FN void gram_schmidt(Int columns, Int used, Scratch scratch, Fill fill, Store store) {
  const Basis basis(columns, used, scratch);
  for (Int j = 0; j < columns; ++j) {
    fill(j, basis[j]);
    const Split split = basis.reduce(basis[j], j, [&](Int i, Real product) {
      store(i, j, product * sqrt(basis.inverse_squares[i]));
    });
    basis.admit(j, split);
    store(j, j, select(split.is_explained(), 0.0, sqrt(split.left)));
  }
}
