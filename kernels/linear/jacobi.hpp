// The singular values and left singular vectors of small matrices, by one-sided Jacobi rotations.
#pragma once

#include "linear/triangle.hpp"

constexpr int kMostSweeps = 30;

// Rotates `count` columns of `rows` entries until they are orthogonal, the longest first.
GPUTS_FN void rotate_to_orthogonal(Span<Real> columns, Int count, Int rows) {
  bool has_moved = true;
  for (int sweep = 0; sweep < kMostSweeps && has_moved; ++sweep) {
    has_moved = false;
    for (Int i = 0; i < count; ++i) {
      for (Int j = i + 1; j < count; ++j) {
        const Span<Real> left = columns + i * rows;
        const Span<Real> right = columns + j * rows;
        const Real first = inner_product(left, left, 0, rows);
        const Real second = inner_product(right, right, 0, rows);
        const Real both = inner_product(left, right, 0, rows);
        const Mask turns = both * both > 1e-30 * first * second;
        const Mask swaps = second > first;
        if (!any(turns || swaps)) continue;
        has_moved = true;
        // The smaller of the two angles keeps the longer column the longer.
        const Real gap = 0.5 * fabs(first - second);
        const Real size = both / (gap + sqrt(mul_add(gap, gap, both * both)));
        const Real tangent = select(turns, size, 0.0);
        const Real cosine = 1.0 / sqrt(mul_add(tangent, tangent, 1.0));
        for (Int r = 0; r < rows; ++r) {
          const Real longer = select(swaps, right[r], left[r]);
          const Real shorter = select(swaps, left[r], right[r]);
          left[r] = cosine * mul_add(tangent, shorter, longer);
          right[r] = cosine * mul_sub(tangent, longer, shorter);
        }
      }
    }
  }
}
