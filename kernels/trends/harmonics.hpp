// Least squares for y(t) = mean + the sum over j of a(j) cos(w(j) t) + b(j) sin(w(j) t), with the
// frequencies too, by Gauss-Newton steps from `start`. A step in w is at most an eighth of the
// spacing of the Fourier frequencies. Time is counted from the middle of the series, which keeps
// the derivatives by w nearly orthogonal to the other columns.
// y, errors: (N, T), where errors are 0 at gaps; start: (N, K); waves: (N, 4, K), which has w, a, b
// and the standard error of w under white noise.
#pragma once

#include "core/circle.hpp"
#include "linear/gram_schmidt.hpp"
#include "linear/triangle.hpp"

constexpr int kMostHarmonicSteps = 60;
constexpr double kSettledPhase = 1e-7;  // The most that a last step moves a wave, in radians.

GPUTS_FN void harmonic_fit(const HarmonicFitArgs& a, const Index& series, Scratch scratch) {
  const Int linear = 1 + 2 * a.K;
  const Int columns = linear + a.K;
  const double middle = 0.5 * double(a.T - 1);
  const double longest_step = 0.25 * kPi / double(a.T);
  const Span<Real> y = scratch.take<Real>(a.T);
  const Span<Real> omega = scratch.take<Real>(a.K);
  const Span<Real> found = scratch.take<Real>(columns);
  const Basis basis(columns + 1, a.T, scratch);
  const Triangle unit(columns + 1, scratch);
  const Span<Real> errors = basis[columns];
  Real count = 0.0;
  for (Int t = 0; t < a.T; ++t) count += flag(!is_nan(y[t] = a.y[series][t]));
  for (Int j = 0; j < a.K; ++j) omega[j] = a.start[series][j];

  // Takes the first `size` columns out of column j.
  const auto reduce = [&](Int j, Int size) {
    return basis.reduce(basis[j], size, [&](Int i, Real product) {
      unit[i][j] = product * basis.inverse_squares[i];
    });
  };
  const auto solve = [&](Int first, Int size) {
    for (Int c = size - 1; c >= first; --c) {
      found[c] = unit[c][columns] - inner_product(unit[c], found, c + 1, size);
    }
  };
  Mask is_settled = false;
  GPUTS_ROLLED for (int step = 0;; ++step) {
    for (Int t = 0; t < a.T; ++t) {
      basis[0][t] = flag(!is_nan(y[t]));
      errors[t] = select(is_nan(y[t]), 0.0, y[t]);
    }
    for (Int j = 0; j < a.K; ++j) {
      const Rotation turn = rotation_by(omega[j] / (2.0 * kPi));
      Rotation wave = rotation_by(-middle * omega[j] / (2.0 * kPi));
      for (Int t = 0; t < a.T; ++t, wave = wave * turn) {
        basis[1 + 2 * j][t] = wave.cosine * basis[0][t];
        basis[2 + 2 * j][t] = wave.sine * basis[0][t];
      }
    }
    // At w = pi one of a pair is rounding alone, which shows beside the number of values.
    for (Int c = 0; c < linear; ++c) basis.admit(c, {reduce(c, c).left, 1e10 * count});
    const Real squares = reduce(columns, linear).left;
    solve(0, linear);

    for (Int j = 0; j < a.K; ++j) {
      const Rotation turn = rotation_by(omega[j] / (2.0 * kPi));
      Rotation wave = rotation_by(-middle * omega[j] / (2.0 * kPi));
      const Span<Real> column = basis[linear + j];
      for (Int t = 0; t < a.T; ++t, wave = wave * turn) {
        const Real slope = mul_sub(found[1 + 2 * j], wave.sine, found[2 + 2 * j] * wave.cosine);
        column[t] = select(is_nan(y[t]), 0.0, (double(t) - middle) * slope);
      }
      const Split split = reduce(linear + j, linear + j);
      const Real size = inner_product(found, found, 1 + 2 * j, 3 + 2 * j);
      basis.admit(linear + j, {split.left, split.explained + 1e10 * size * count * count * count});
      unit[linear + j][columns] =
          column_product(column, errors, basis.rows) * basis.inverse_squares[linear + j];
    }
    if (all(is_settled) || step == kMostHarmonicSteps) {
      const Real sigma2 = squares / (count - double(columns));
      a.mean[series].set(0, found[0]);
      for (Int t = 0; t < a.T; ++t) a.errors[series].set(t, errors[t]);
      for (Int j = 0; j < a.K; ++j) {
        a.waves[series].set(j, omega[j]);
        a.waves[series].set(a.K + j, found[1 + 2 * j]);
        a.waves[series].set(2 * a.K + j, found[2 + 2 * j]);
      }
      for (Int c = linear; c < columns; ++c) {  // found holds row c of the inverse of U.
        Real variance = 0.0;
        for (Int d = c; d < columns; ++d) {
          found[d] = c == d ? 1.0 : 0.0;
          for (Int i = c; i < d; ++i) found[d] = mul_sub(found[i], unit[i][d], found[d]);
          variance = mul_add(found[d] * found[d], basis.inverse_squares[d], variance);
        }
        const Mask is_known = basis.inverse_squares[c] > 0.0;
        a.waves[series].set(3 * a.K + c - linear,
                            select(is_known, sqrt(sigma2 * variance), not_a_number()));
      }
      return;
    }
    solve(linear, columns);
    Real moved = 0.0;
    for (Int j = 0; j < a.K; ++j) {
      const Real change = clamp(found[linear + j], -longest_step, longest_step);
      const Real next = clamp(omega[j] + change, 4.0 * longest_step, kPi);
      moved = maximum(moved, fabs(next - omega[j]));
      omega[j] = select(is_settled, omega[j], next);
    }
    is_settled = is_settled || !(moved * middle > kSettledPhase);
  }
}
