// Dense matrices in scratch, one for each lane, for the algebra around a recursion. The routines
// are compiled once and not inlined, since they are called often and take little of the time.
#pragma once

#include "core/real.hpp"

// A view, which shares its entries with its copies.
struct Matrix {
  Span<Real> entries;
  int rows, columns, down, across;

  GPUTS_FN Real& operator()(int i, int j = 0) const { return entries[i * down + j * across]; }
  GPUTS_FN Matrix transposed() const { return {entries, columns, rows, across, down}; }
  GPUTS_FN Matrix block(int i, int j, int height, int width) const {
    return {entries + (i * down + j * across), height, width, down, across};
  }
  GPUTS_FN Matrix band(int first, int height) const { return block(first, 0, height, columns); }
};

// Sets the diagonal to this value, and the rest to zero.
inline GPUTS_COLD void set_diagonal(Matrix out, double value) {
  GPUTS_ROLLED for (int i = 0; i < out.rows; ++i) {
    GPUTS_ROLLED for (int j = 0; j < out.columns; ++j) out(i, j) = i == j ? value : 0.0;
  }
}

// out += factor other.
inline GPUTS_COLD void add(Matrix out, Matrix other, Real factor = 1.0) {
  GPUTS_ROLLED for (int i = 0; i < out.rows; ++i) {
    GPUTS_ROLLED for (int j = 0; j < out.columns; ++j) {
      out(i, j) = mul_add(factor, other(i, j), out(i, j));
    }
  }
}

// out += factor left right.
inline GPUTS_COLD void add_product(Matrix out, Matrix left, Matrix right, Real factor = 1.0) {
  GPUTS_ROLLED for (int i = 0; i < out.rows; ++i) {
    GPUTS_ROLLED for (int j = 0; j < out.columns; ++j) {
      Real sum = 0.0;
      GPUTS_ROLLED for (int e = 0; e < left.columns; ++e) {
        sum = mul_add(left(i, e), right(e, j), sum);
      }
      out(i, j) = mul_add(factor, sum, out(i, j));
    }
  }
}

// Copies in the wanted lanes only.
inline GPUTS_COLD void assign(Matrix out, Matrix other, Mask wanted = true) {
  GPUTS_ROLLED for (int i = 0; i < out.rows; ++i) {
    GPUTS_ROLLED for (int j = 0; j < out.columns; ++j) {
      out(i, j) = select(wanted, other(i, j), out(i, j));
    }
  }
}

inline GPUTS_COLD Real sum_of_squares(Matrix matrix) {
  Real sum = 0.0;
  GPUTS_ROLLED for (int i = 0; i < matrix.rows; ++i) {
    GPUTS_ROLLED for (int j = 0; j < matrix.columns; ++j) {
      sum = mul_add(matrix(i, j), matrix(i, j), sum);
    }
  }
  return sum;
}

GPUTS_FN Matrix zeros(Scratch& scratch, int rows, int columns) {
  const Matrix made{scratch.take<Real>(Int(rows) * columns), rows, columns, columns, 1};
  set_diagonal(made, 0.0);
  return made;
}

GPUTS_FN Matrix copy_of(Matrix matrix, Scratch& scratch) {
  const Matrix made = zeros(scratch, matrix.rows, matrix.columns);
  add(made, matrix);
  return made;
}

GPUTS_FN Matrix product_of(Matrix left, Matrix right, Scratch& scratch, Real factor = 1.0) {
  const Matrix made = zeros(scratch, left.rows, right.columns);
  add_product(made, left, right, factor);
  return made;
}

// Turns [A B] into [anything inverse(A) B], by Gauss-Jordan elimination with partial pivoting.
inline GPUTS_COLD void solve_augmented(Matrix both) {
  for (int j = 0; j < both.rows; ++j) {
    for (int i = j + 1; i < both.rows; ++i) {
      const Mask swap = fabs(both(i, j)) > fabs(both(j, j));
      if (!any(swap)) continue;
      GPUTS_ROLLED for (int c = j; c < both.columns; ++c) {
        const Real kept = both(j, c);
        both(j, c) = select(swap, both(i, c), kept);
        both(i, c) = select(swap, kept, both(i, c));
      }
    }
    const Real inverse = 1.0 / both(j, j);
    GPUTS_ROLLED for (int c = j + 1; c < both.columns; ++c) both(j, c) *= inverse;
    for (int i = 0; i < both.rows; ++i) {
      if (i == j) continue;
      const Real multiplier = both(i, j);
      GPUTS_ROLLED for (int c = j + 1; c < both.columns; ++c) {
        both(i, c) = mul_sub(multiplier, both(j, c), both(i, c));
      }
    }
  }
}

GPUTS_FN Matrix inverse_of(Matrix matrix, Scratch& scratch) {
  const int n = matrix.rows;
  const Matrix both = zeros(scratch, n, 2 * n);
  add(both.block(0, 0, n, n), matrix);
  set_diagonal(both.block(0, n, n, n), 1.0);
  solve_augmented(both);
  return both.block(0, n, n, n);
}

// Sets the lower triangle of `root` to the Cholesky factor, which is NaN from a bad pivot on.
inline GPUTS_COLD void set_cholesky(Matrix root, Matrix matrix) {
  for (int i = 0; i < root.rows; ++i) {
    for (int j = 0; j <= i; ++j) {
      Real rest = matrix(i, j);
      GPUTS_ROLLED for (int c = 0; c < j; ++c) rest = mul_sub(root(i, c), root(j, c), rest);
      root(i, j) = j < i ? rest / root(j, j) : sqrt(select(rest > 0.0, rest, not_a_number()));
    }
  }
}

// Sets a square of zeros to have sign times `stacked` as its first columns, and then a shift.
GPUTS_FN void set_companion(Matrix out, Matrix stacked, double sign) {
  const int n = stacked.rows, k = stacked.columns;
  add(out.block(0, 0, n, k), stacked, sign);
  set_diagonal(out.block(0, k, n, n - k), 1.0);
}
