// [A B] becomes [. inverse(A) B] by Gauss-Jordan elimination with partial pivoting. A singular A
// gives values that are not finite. rows: (k, width), of which A takes the first k columns.
#pragma once

#include "core/real.hpp"

// Returns log |det A|.
GPUTS_FN Real gauss_jordan(Span<Real> rows, Int k, Int width) {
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
  return determinant.total();
}
