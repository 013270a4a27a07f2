// Fisher's information at the `active` rows of `points`, by Whittle's formula on a coarse grid, as
// a search's first curvature. The derivative of the errors by each AR, MA or d parameter is a
// filter of rank one, u v', so entry (a, b) is the mean of (v(a) Sigma v(b)*) (u(b)* inverse(Sigma)
// u(a)). A complex matrix is its real part stacked on its imaginary part. points: (K, P); owner:
// (K); active: (A); length: (N); information: (A, P, P).
#pragma once

#include "varma/parts.hpp"

constexpr int kFrequencies = 24;
constexpr double kPi = 3.141592653589793;

struct Complex {
  Real re, im;

  GPUTS_FN Complex operator*(const Complex& other) const {
    return {re * other.re - im * other.im, re * other.im + im * other.re};
  }
};

GPUTS_FN Matrix real_part(Matrix stack) { return stack.band(0, stack.rows / 2); }
GPUTS_FN Matrix imaginary_part(Matrix stack) { return stack.band(stack.rows / 2, stack.rows / 2); }

// out += factor other, where `other` is complex if it has as many rows, and else real.
inline GPUTS_COLD void add_times(Matrix out, Matrix other, const Complex& factor) {
  const Matrix re = other.band(0, out.rows / 2);
  add(real_part(out), re, factor.re);
  add(imaginary_part(out), re, factor.im);
  if (other.rows < out.rows) return;
  add(real_part(out), imaginary_part(other), -factor.im);
  add(imaginary_part(out), imaginary_part(other), factor.re);
}

// Returns I + sign times the sum of the stacked lags' matrices times z^(lag + 1).
GPUTS_FN Matrix polynomial_at(Matrix stacked, double sign, Complex z, Scratch& scratch) {
  const int k = stacked.columns;
  const Matrix sum = zeros(scratch, 2 * k, k);
  set_diagonal(sum, 1.0);
  Complex power{sign, 0.0};
  GPUTS_ROLLED for (int first = 0; first < stacked.rows; first += k) {
    power = power * z;
    add_times(sum, stacked.band(first, k), power);
  }
  return sum;
}

// Replaces `sides` by inverse(matrix) times them, through a real system of twice the size.
inline GPUTS_COLD void solve_complex(Matrix matrix, Matrix sides, Scratch scratch) {
  const int n = matrix.rows, k = matrix.columns;
  const Matrix both = zeros(scratch, n, n + sides.columns);
  const Matrix solved = both.block(0, n, n, sides.columns);
  add(both.block(0, 0, n, k), matrix);
  add(both.block(0, k, k, k), imaginary_part(matrix), -1.0);
  add(both.block(k, k, k, k), real_part(matrix));
  add(solved, sides);
  solve_augmented(both);
  assign(sides, solved);
}

// Sets entry (a, b) of `out` to the product of column a with the conjugate of column b.
inline GPUTS_COLD void set_gram(Matrix out, Matrix stack) {
  const int k = stack.rows / 2, n = stack.columns;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j <= i; ++j) {
      Real re = 0.0, im = 0.0;
      GPUTS_ROLLED for (int r = 0; r < k; ++r) {
        re = mul_add(stack(r, i), stack(r, j), mul_add(stack(k + r, i), stack(k + r, j), re));
        im = mul_add(stack(k + r, i), stack(r, j), mul_sub(stack(r, i), stack(k + r, j), im));
      }
      out(i, j) = out(j, i) = re;
      out(n + j, i) = -im;
      out(n + i, j) = im;
    }
  }
}

// Sets the products of the filters' whitened u, and of their v. The u are k for the equations and
// then k for d. The v are those of the lags of y, of the lags of e, and then of y itself.
GPUTS_FN void set_filters(const Parts& parts, Complex z, Complex log_difference, Matrix of_u,
                          Matrix of_v, Scratch scratch) {
  const Layout at = parts.at;
  const int k = at.k;
  const Matrix phi = polynomial_at(parts.ar_lags(), -1.0, z, scratch);
  const Matrix theta = polynomial_at(parts.ma_lags(), 1.0, z, scratch);
  const Matrix response = product_of(theta, parts.root(), scratch);
  const Matrix u = zeros(scratch, 2 * k, of_u.columns), v = zeros(scratch, 2 * k, of_v.columns);
  set_diagonal(u.block(0, 0, k, k), 1.0);
  if (at.fractional) add_times(u.block(0, k, 2 * k, k), phi, log_difference);
  solve_complex(response, u, scratch);
  set_gram(of_u, u);

  solve_complex(phi, response, scratch);
  const Matrix of_y = zeros(scratch, 2 * k, k);
  add(real_part(of_y), real_part(response).transposed());
  add(imaginary_part(of_y), imaginary_part(response).transposed());
  Complex power{1.0, 0.0};
  GPUTS_ROLLED for (int j = 0; j < at.p + at.q; ++j) {
    power = j == at.p ? z : power * z;
    add_times(v.block(0, j * k, 2 * k, k), j < at.p ? of_y : parts.root().transposed(), power);
  }
  if (at.fractional) add(v.block(0, v.columns - k, 2 * k, k), of_y, -1.0);
  set_gram(of_v, v);
}

// Calls visit(position, u, v, count) on each run of parameters that share u and have adjacent v.
template <class Visit>
GPUTS_FN void for_each_run(Layout at, Visit visit) {
  const int k = at.k;
  GPUTS_ROLLED for (int run = 0; run < (2 + at.fractional) * k; ++run) {
    const int i = run < k ? run : run - k;
    const bool is_ar = run < k, is_ma = !is_ar && i < k;
    visit(is_ar   ? at.of_ar(i)
          : is_ma ? at.of_ma(i)
                  : at.of_d(i - k),
          i,
          is_ar   ? 0
          : is_ma ? at.p * k
                  : (at.p + at.q - 1) * k + i,
          is_ar   ? at.p * k
          : is_ma ? at.q * k
                  : 1);
  }
}

// Adds one frequency's share to the lower triangle.
GPUTS_FN void add_filters(Matrix sum, Layout at, Matrix of_u, Matrix of_v) {
  for_each_run(at, [&](int row, int row_u, int row_v, int rows) {
    for_each_run(at, [&](int column, int column_u, int column_v, int columns) {
      if (column > row) return;
      const Real re = real_part(of_u)(row_u, column_u) * (1.0 / kFrequencies);
      const Real im = imaginary_part(of_u)(row_u, column_u) * (1.0 / kFrequencies);
      GPUTS_ROLLED for (int i = 0; i < rows; ++i) {
        GPUTS_ROLLED for (int j = 0; j < columns; ++j) {
          Real& entry = sum(row + i, column + j);
          entry = mul_add(re, real_part(of_v)(row_v + i, column_v + j), entry);
          entry = mul_sub(im, imaginary_part(of_v)(row_v + i, column_v + j), entry);
        }
      }
    });
  });
}

// Sets the blocks of the Cholesky factor and of the terms. `of_level` is that of a deterministic
// one.
GPUTS_FN void set_others(Matrix sum, const Parts& parts, Matrix of_level, Scratch scratch) {
  const Layout at = parts.at;
  const Matrix inverse = inverse_of(parts.root(), scratch);
  const Matrix precision = product_of(inverse.transposed(), inverse, scratch);
  for (int i = 0; i < at.k; ++i) {
    for (int other = 0; other <= i; ++other) {
      GPUTS_ROLLED for (int term = 0; term < at.terms(); ++term) {
        const Matrix& block = term < at.deterministic ? of_level : precision;
        sum(at.of_fixed(i, term), at.of_fixed(other, term)) = block(i, other);
      }
      GPUTS_ROLLED for (int j = 0; j <= other; ++j) {
        sum(at.of_root(i, j), at.of_root(other, j)) = precision(i, other);
      }
    }
    Real& of_pivot = sum(at.of_root(i, i), at.of_root(i, i));
    of_pivot = mul_add(inverse(i, i), inverse(i, i), of_pivot);
  }
}

GPUTS_FN void vector_information(const VectorInformationArgs& a, const Index& item,
                                 Scratch scratch) {
  const Index problem = a.active.lookup(item);
  const Layout at = Layout::of(a);
  const int k = at.k, size = int(a.P);
  const int lefts = (1 + at.fractional) * k, rights = (at.p + at.q + at.fractional) * k;
  const Parts parts(at, scratch);
  const Matrix sum = zeros(scratch, size, size), of_level = zeros(scratch, k, k);
  const Matrix of_u = zeros(scratch, 2 * lefts, lefts), of_v = zeros(scratch, 2 * rights, rights);
  parts.load(a.points[problem]);
  Complex z{0.9978589232386035, -0.06540312923014306};  // At half the grid's spacing.
  const Complex turn = z * z;
  GPUTS_ROLLED for (int f = 0; f < kFrequencies; ++f) {
    const double omega = kPi * (f + 0.5) / kFrequencies;
    const Complex log_difference{0.5 * log(2.0 - 2.0 * z.re), (kPi - omega) / 2};  // Of 1 - z.
    set_filters(parts, z, log_difference, of_u, of_v, scratch);
    add_filters(sum, at, of_u, of_v);
    if (f == 0) {
      const Real gain =
          log_difference.re * log_difference.re + log_difference.im * log_difference.im;
      add(of_level, of_u.block(lefts - k, lefts - k, k, k), at.fractional ? 1.0 / gain : Real(1.0));
    }
    z = z * turn;
  }
  set_others(sum, parts, of_level, scratch);
  const Real length = a.length[a.owner.lookup(problem)][0];
  for (int i = 0; i < size; ++i) {
    GPUTS_ROLLED for (int j = 0; j < size; ++j) {
      a.information[item].set(i * size + j, length * (j < i ? sum(i, j) : sum(j, i)));
    }
  }
}
