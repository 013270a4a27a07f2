// A X = B by Gauss-Jordan elimination with partial pivoting, and log |det A|. A singular A gives
// values that are not finite. a: (N, V, V); b, x: (N, V, C); logdet: (N).
#pragma once

#include "core/real.hpp"

GPUTS_FN void linear_solve(const LinearSolveArgs& a, const Index& system, Scratch scratch) {
  const Int k = a.V, width = k + a.C;
  const Span<Real> rows = scratch.take<Real>(k * width);
  const Row<const double> matrix = a.a[system], sides = a.b[system];
  for (Int i = 0; i < k; ++i) {
    for (Int j = 0; j < k; ++j) rows[i * width + j] = matrix[i * k + j];
    for (Int c = 0; c < a.C; ++c) rows[i * width + k + c] = sides[i * a.C + c];
  }
  LogProduct<4> determinant;
  for (Int j = 0; j < k; ++j) {
    const Span<Real> pivot = rows + j * width;
    for (Int i = j + 1; i < k; ++i) {
      const Span<Real> row = rows + i * width;
      const Mask swap = fabs(row[j]) > fabs(pivot[j]);
      if (!any(swap)) continue;
      for (Int c = j; c < width; ++c) {
        const Real kept = pivot[c];
        pivot[c] = select(swap, row[c], kept);
        row[c] = select(swap, kept, row[c]);
      }
    }
    determinant.multiply(fabs(pivot[j]));
    const Real inverse = 1.0 / pivot[j];
    for (Int c = j + 1; c < width; ++c) pivot[c] *= inverse;
    for (Int i = 0; i < k; ++i) {
      const Span<Real> row = rows + i * width;
      for (Int c = i == j ? width : j + 1; c < width; ++c)
        row[c] = mul_sub(row[j], pivot[c], row[c]);
    }
  }
  const Row<double> x = a.x[system];
  for (Int i = 0; i < k; ++i) {
    for (Int c = 0; c < a.C; ++c) x.set(i * a.C + c, rows[i * width + k + c]);
  }
  a.logdet[system].set(0, determinant.total());
}
