// C, the inverse of the information over the parameters that are not held, or the sandwich C B C if
// the scores' products B are given. It is NaN for the parameters that are held or not identified.
//
// The information is made symmetric and scaled to a unit diagonal. Where its inverse is large or it
// is not positive definite, Jacobi's rotations find the eigenvalues, and those below kUnidentified
// are left out, with the parameters that their vectors involve.
// information, covariance: (N, P, P); held: (N, P); products: (N, R, R), R = P or 0.
#pragma once

#include "core/real.hpp"

constexpr double kUnidentified = 1e-9, kLeastInvolvement = 1e-6;
constexpr int kMostSweeps = 30;

// Inverts in place, by Gauss-Jordan elimination, and returns whether every pivot was positive.
GPUTS_FN Mask invert_positive(Span<Real> matrix, Int n) {
  Mask positive = true;
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
    const Span<Real> pivot_row = matrix + k * n;
    positive = positive && pivot_row[k] > 0.0;
    const Real inverse = 1.0 / pivot_row[k];
    pivot_row[k] = 1.0;
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) pivot_row[j] *= inverse;
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      if (i == k) continue;
      const Span<Real> row = matrix + i * n;
      const Real multiplier = row[k];
      row[k] = 0.0;
      GPUTS_ROLLED for (Int j = 0; j < n; ++j) row[j] = mul_sub(multiplier, pivot_row[j], row[j]);
    }
  }
  return positive;
}

GPUTS_FN void rotate(Span<Real> x, Span<Real> y, Int n, Int stride, Real cosine, Real sine) {
  GPUTS_ROLLED for (Int j = 0; j < n * stride; j += stride) {
    const Real first = x[j], second = y[j];
    x[j] = mul_sub(sine, second, cosine * first);
    y[j] = mul_add(sine, first, cosine * second);
  }
}

// Leaves the eigenvalues on the diagonal, and the eigenvectors as rows. A lane that has converged
// rotates by an angle of zero, which changes nothing.
GPUTS_FN void diagonalize(Span<Real> matrix, Span<Real> vectors, Int n, Mask wanted) {
  GPUTS_ROLLED for (Int j = 0; j < n * n; ++j) vectors[j] = j % (n + 1) ? 0.0 : 1.0;
  GPUTS_ROLLED for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    bool has_moved = false;
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      GPUTS_ROLLED for (Int j = 0; j < i; ++j) {
        const Mask moves = wanted && fabs(matrix[i * n + j]) > 1e-17;
        if (!any(moves)) continue;
        has_moved = true;
        const Real cotangent = (matrix[j * n + j] - matrix[i * n + i]) / (2.0 * matrix[i * n + j]);
        const Real size = 1.0 / (fabs(cotangent) + sqrt(mul_add(cotangent, cotangent, 1.0)));
        const Real tangent = select(moves, select(cotangent < 0.0, -size, size), 0.0);
        const Real cosine = 1.0 / sqrt(mul_add(tangent, tangent, 1.0)), sine = tangent * cosine;
        rotate(matrix + i * n, matrix + j * n, n, 1, cosine, sine);
        rotate(matrix + i, matrix + j, n, n, cosine, sine);
        rotate(vectors + i * n, vectors + j * n, n, 1, cosine, sine);
        matrix[i * n + j] = select(moves, 0.0, matrix[i * n + j]);
        matrix[j * n + i] = select(moves, 0.0, matrix[j * n + i]);
      }
    }
    if (!has_moved) return;
  }
}

// In the wanted lanes, sets `inverse` to the pseudo-inverse and flags the parameters that it lacks.
GPUTS_FN void invert_known_part(Span<Real> matrix, Int n, Mask wanted, Span<Real> inverse,
                                Span<Real> unknown, Scratch scratch) {
  const Span<Real> vectors = scratch.take<Real>(n * n), weight = scratch.take<Real>(n);
  diagonalize(matrix, vectors, n, wanted);
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
    weight[k] = select(matrix[k * n + k] > kUnidentified, 1.0 / matrix[k * n + k], 0.0);
  }
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    Real involvement = 0.0;
    GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
      involvement += select(weight[k] == 0.0, vectors[k * n + i] * vectors[k * n + i], 0.0);
    }
    unknown[i] = select(wanted && involvement > kLeastInvolvement, 1.0, unknown[i]);
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) {
      Real sum = 0.0;
      GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
        sum = mul_add(vectors[k * n + i] * weight[k], vectors[k * n + j], sum);
      }
      inverse[i * n + j] = select(wanted, sum, inverse[i * n + j]);
    }
  }
}

GPUTS_FN void covariance_of(const CovarianceOfArgs& a, const Index& series, Scratch scratch) {
  const Int n = a.P;
  const Span<Real> scaled = scratch.take<Real>(n * n), inverse = scratch.take<Real>(n * n);
  const Span<Real> unit = scratch.take<Real>(n), unknown = scratch.take<Real>(n);
  const Row<const double> information = a.information[series];
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    unknown[i] = a.held[series][i];
    const Real size = sqrt(fabs(information[i * n + i]));
    unit[i] = select(unknown[i] > 0.0, 0.0, select(size == 0.0, 1.0, 1.0 / size));
  }
  const auto is_free = [&](Int i, Int j) { return !(unit[i] == 0.0 || unit[j] == 0.0); };
  Mask broken = false;
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    broken = broken || (unknown[i] == 0.0 && !is_finite(information[i * n + i]));
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) {
      const Real mean = 0.5 * (information[i * n + j] + information[j * n + i]);
      const Real entry = select(is_free(i, j), mean * unit[i] * unit[j], i == j ? 1.0 : 0.0);
      broken = broken || !is_finite(entry);
      inverse[i * n + j] = inverse[j * n + i] = scaled[i * n + j] = scaled[j * n + i] = entry;
    }
  }

  const Mask positive = invert_positive(inverse, n);
  Real trace = 0.0;
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) trace += inverse[i * n + i];
  const Mask doubtful = !broken && !(positive && trace < 1.0 / kUnidentified);
  if (any(doubtful)) invert_known_part(scaled, n, doubtful, inverse, unknown, scratch);
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) {
      inverse[j * n + i] = inverse[i * n + j] = inverse[i * n + j] * unit[i] * unit[j];
    }
  }

  const Span<Real> half = scaled;
  if (a.R) fill_zero<Real>(half, n * n);
  GPUTS_ROLLED for (Int k = 0; k < a.R; ++k) {
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
      const Real product = select(is_free(k, j), a.products[series][k * n + j], 0.0);
      GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
        half[i * n + j] = mul_add(inverse[i * n + k], product, half[i * n + j]);
      }
    }
  }
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) {
      Real entry = a.R ? Real(0.0) : inverse[i * n + j];
      GPUTS_ROLLED for (Int k = 0; k < a.R; ++k) entry =
          mul_add(half[i * n + k], inverse[k * n + j], entry);
      entry = select(broken || unknown[i] + unknown[j] > 0.0, not_a_number(), entry);
      a.covariance[series].set(i * n + j, entry);
      a.covariance[series].set(j * n + i, entry);
    }
  }
}
