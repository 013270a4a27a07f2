// The error of predicting each y(t) by least squares on the rows before it, and that error's
// variance, by square-root-free Givens rotations (Gentleman 1973). A row that brings in a new
// direction cannot be predicted: it gets NaN. columns: (N, C, T), y last; errors, variance: (N, T).
#pragma once

#include "core/real.hpp"

GPUTS_FN void recursive_residuals(const RecursiveResidualsArgs& a, const Index& series,
                                  Scratch scratch) {
  const Span<Real> upper = scratch.take<Real>(a.C * a.C), row = scratch.take<Real>(a.C);
  fill_zero<Real>(upper, a.C * a.C);
  const Row<const double> columns = a.columns[series];
  for (Int t = 0; t < a.T; ++t) {
    for (Int j = 0; j < a.C; ++j) row[j] = columns[j * a.T + t];
    Real weight = 1.0;
    for (Int i = 0; i + 1 < a.C; ++i) {
      const Span<Real> r = upper + i * a.C;  // Its diagonal entry is the pivot.
      const Real x = row[i], pivot = mul_add(weight * x, x, r[i]);
      const Real keep = select(pivot > 0.0, r[i] / pivot, 1.0),
                 take = select(pivot > 0.0, weight * x / pivot, 0.0);
      r[i] = pivot;
      weight *= keep;
      for (Int j = i + 1; j < a.C; ++j) {
        const Real entry = row[j];
        row[j] = mul_sub(x, r[j], entry);
        r[j] = mul_add(keep, r[j], take * entry);
      }
    }
    a.errors[series].set(t, select(weight > 0.0, row[a.C - 1], not_a_number()));
    a.variance[series].set(t, select(weight > 0.0, 1.0 / weight, not_a_number()));
  }
}
