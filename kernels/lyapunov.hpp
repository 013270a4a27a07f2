// X = B X B' + Q by doubling: X <- X + A X A', A <- A A, from X = Q and A = B (Smith 1968).
// It has converged when A has shrunk and no entry of X moves relative to its own diagonal entries.
// NaN otherwise: a root lies on or outside the unit circle. b, q, x: (N, V, V).
#pragma once

#include "core/real.hpp"

// 2^44 terms serve roots up to 1 - 1e-11; by 2^52, rounding would let a unit root pass.
constexpr int kMostDoublings = 44;

// out = left right, or left right' if `transposed`.
GPUTS_FN void multiply_square(Span<Real> left, Span<Real> right, bool transposed, Span<Real> out,
                              Int k) {
  const Int across = transposed ? k : 1, down = transposed ? 1 : k;
  for (Int i = 0; i < k; ++i) {
    for (Int j = 0; j < k; ++j) {
      Real sum = 0.0;
      for (Int e = 0; e < k; ++e) sum = mul_add(left[i * k + e], right[e * down + j * across], sum);
      out[i * k + j] = sum;
    }
  }
}

GPUTS_FN void lyapunov(const LyapunovArgs& a, const Index& system, Scratch scratch) {
  const Int k = a.V, area = k * k;
  const Span<Real> power = scratch.take<Real>(area), x = scratch.take<Real>(area);
  const Span<Real> product = scratch.take<Real>(area), increment = scratch.take<Real>(area);
  for (Int j = 0; j < area; ++j) {
    power[j] = a.b[system][j];
    x[j] = a.q[system][j];
  }
  Mask done = false;
  for (int doubling = 0; doubling < kMostDoublings && !all(done); ++doubling) {
    multiply_square(power, x, false, product, k);
    multiply_square(product, power, true, increment, k);
    for (Int j = 0; j < area; ++j) x[j] = select(done, x[j], x[j] + increment[j]);
    Real norm = 0.0;
    Mask still = true;
    for (Int j = 0; j < area; ++j) {
      const Real size =
          sqrt(fabs(x[j / k * (k + 1)])) * sqrt(fabs(x[j % k * (k + 1)])) + fabs(x[j]);
      still = still && fabs(increment[j]) <= 1e-16 * size;
      norm = mul_add(power[j], power[j], norm);
    }
    done = done || (still && norm < 0.25);
    multiply_square(power, power, false, product, k);
    for (Int j = 0; j < area; ++j) power[j] = product[j];
  }
  for (Int j = 0; j < area; ++j) a.x[system].set(j, select(done, x[j], not_a_number()));
}
