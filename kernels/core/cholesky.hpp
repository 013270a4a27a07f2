// Small dense symmetric systems, one for each lane. Matrices are (n, n), row by row.
#pragma once

#include "core/real.hpp"

// Overwrites the lower triangle of A with L and D of A = L D L'. A pivot below `floor` times its
// diagonal entry is raised to that, so that the factor is positive definite.
GPUTS_FN void factor_floored(Span<Real> matrix, Int n, double floor) {
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    const Span<Real> row = matrix + i * n;
    GPUTS_ROLLED for (Int j = 0; j < i; ++j) {
      GPUTS_ROLLED for (Int k = 0; k < j; ++k) row[j] = mul_sub(row[k], matrix[j * n + k], row[j]);
    }
    Real pivot = row[i];
    GPUTS_ROLLED for (Int j = 0; j < i; ++j) {
      const Real multiplier = row[j] / matrix[j * n + j];
      pivot = mul_sub(multiplier, row[j], pivot);
      row[j] = multiplier;
    }
    row[i] = maximum(pivot, floor * row[i]);
  }
}

// Overwrites b with the solution of L D L' x = b.
GPUTS_FN void solve_factored(Span<Real> factor, Int n, Span<Real> b) {
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    GPUTS_ROLLED for (Int j = 0; j < i; ++j) b[i] = mul_sub(factor[i * n + j], b[j], b[i]);
  }
  GPUTS_ROLLED for (Int i = n - 1; i >= 0; --i) {
    b[i] = b[i] / factor[i * n + i];
    GPUTS_ROLLED for (Int j = i + 1; j < n; ++j) b[i] = mul_sub(factor[j * n + i], b[j], b[i]);
  }
}
