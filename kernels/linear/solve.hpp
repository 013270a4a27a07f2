// A X = B by Gauss-Jordan elimination with partial pivoting, and log |det A|. A singular A gives
// values that are not finite. a: (N, V, V); b, x: (N, V, C); logdet: (N).
#pragma once

#include "linear/gauss_jordan.hpp"

GPUTS_FN void linear_solve(const LinearSolveArgs& a, const Index& system, Scratch scratch) {
  const Int k = a.V, width = k + a.C;
  const Span<Real> rows = scratch.take<Real>(k * width);
  const Row<const double> matrix = a.a[system], sides = a.b[system];
  for (Int i = 0; i < k; ++i) {
    for (Int j = 0; j < k; ++j) rows[i * width + j] = matrix[i * k + j];
    for (Int c = 0; c < a.C; ++c) rows[i * width + k + c] = sides[i * a.C + c];
  }
  a.logdet[system].set(0, gauss_jordan(rows, k, width));
  const Row<double> x = a.x[system];
  for (Int i = 0; i < k; ++i) {
    for (Int c = 0; c < a.C; ++c) x.set(i * a.C + c, rows[i * width + k + c]);
  }
}
