// Upper triangular matrices in scratch, one for each lane, with their rows packed end to end.
#pragma once

#include "core/real.hpp"

struct Triangle {
  Span<Real> entries;
  Int size;

  GPUTS_FN Triangle(Int count, Scratch& scratch)
      : entries(scratch.take<Real>(count * (count + 1) / 2)), size(count) {}

  // Row i, of which only the entries from i on exist.
  GPUTS_FN Span<Real> operator[](Int i) const { return entries + i * (2 * size - i - 1) / 2; }
};

// row(j) -= multiple other(j), for first <= j < end.
GPUTS_FN void take_multiple(Span<Real> row, Real multiple, Span<Real> other, Int first, Int end) {
  for (Int j = first; j < end; ++j) row[j] = mul_sub(multiple, other[j], row[j]);
}

// The sum of left(j) right(j), for first <= j < end.
GPUTS_FN Real inner_product(Span<Real> left, Span<Real> right, Int first, Int end) {
  Real sum = 0.0;
  for (Int j = first; j < end; ++j) sum = mul_add(left[j], right[j], sum);
  return sum;
}

// One step of Cholesky's method: row i of a symmetric R'R becomes that of R, as those above it are.
GPUTS_FN void factor_row(const Triangle& r, Int i) {
  const Span<Real> row = r[i];
  for (Int above = 0; above < i; ++above) take_multiple(row, r[above][i], r[above], i, r.size);
  const Real scale = 1.0 / sqrt(row[i]);
  for (Int j = i; j < r.size; ++j) row[j] *= scale;
}

// Inverts as large a leading block of R as `inverse` has room for.
GPUTS_FN void invert(const Triangle& r, const Triangle& inverse) {
  const Int size = inverse.size;
  for (Int i = size - 1; i >= 0; --i) {
    const Span<Real> row = inverse[i];
    const Real scale = row[i] = 1.0 / r[i][i];
    for (Int j = i + 1; j < size; ++j) row[j] = 0.0;
    for (Int below = i + 1; below < size; ++below) {
      take_multiple(row, scale * r[i][below], inverse[below], below, size);
    }
  }
}

// Adds row row' to R'R, by Givens rotations that use the row up.
GPUTS_FN void absorb_row(const Triangle& r, Span<Real> row) {
  for (Int i = 0; i < r.size; ++i) {
    const Real norm = sqrt(mul_add(row[i], row[i], r[i][i] * r[i][i]));
    const Real cosine = r[i][i] / norm;
    const Real sine = row[i] / norm;
    r[i][i] = norm;
    for (Int j = i + 1; j < r.size; ++j) {
      const Real kept = r[i][j];
      r[i][j] = mul_add(sine, row[j], cosine * kept);
      row[j] = mul_sub(sine, kept, cosine * row[j]);
    }
  }
}

// log det R'R, over the rows and columns from `first` on.
GPUTS_FN Real log_determinant(const Triangle& r, Int first) {
  Real sum = 0.0;
  for (Int i = first; i < r.size; ++i) sum += log(r[i][i]);
  return 2.0 * sum;
}
