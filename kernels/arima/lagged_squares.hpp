// The exact likelihood's gradient for a pure autoregression, at a cost free of the length. With
// c = (1, -phi), n errors u and g the autocovariances at a unit variance of the shocks,
//   the sum of squares is c'D c, where D(i, j) sums u(t + i) u(t + j) over t < n - i - j, and
//   the slope of log det / 2 by c(i) is the sum of j c(j) g(i - j), since the score has mean 0.
// It serves for points that differ in phi alone.
#pragma once

#include "arima/regression.hpp"
#include "core/durbin.hpp"
#include "core/lagged_products.hpp"

constexpr Int kLongAutoregression = 8;

GPUTS_FN bool is_long_autoregression(const Model& model) {
  return model.p >= kLongAutoregression && model.shapes() == model.p && !model.columns;
}

struct LaggedSquares {
  Int size = 0;  // p + 1
  Real length = 0.0;
  // (size, size) D, and minus half its derivative by the level.
  Span<Real> squares = {}, by_level = {};

  template <class Args>
  GPUTS_FN void fill(const Args& a, const Evaluation& at, Span<Real> point, Scratch& memory) {
    size = at.model.p + 1;
    length = a.length[at.series][0];
    squares = memory.take<Real>(size * size);
    by_level = memory.take<Real>(size * size);
    Scratch scratch = memory;
    const Int steps = longest(length);
    const RegressionError<Real> error =
        read_regression<Real>(a, at.model, point, at.series, 0, scratch);
    const Span<Real> u = scratch.take<Real>(steps + size + kLagsAPass);
    const Span<Real> from_end = scratch.take<Real>(size);
    fill_zero<Real>(u + steps, size + kLagsAPass);
    fill_zero<Real>(from_end, size);
    Real total = 0.0;
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      const Real left = length - double(t + 1);
      total += u[t] = select(left >= 0.0, error(t), 0.0);
      if (!any(left >= 0.0 && left < double(size))) continue;
      GPUTS_ROLLED for (Int i = 0; i < size; ++i) {
        from_end[i] = select(left == double(i), u[t], from_end[i]);
      }
    }
    lagged_products(u, u, steps, size - 1, [&](Int h, Real sum) { squares[h] = sum; });
    by_level[0] = total;
    GPUTS_ROLLED for (Int h = 1; h < size; ++h) {
      by_level[h] = by_level[h - 1] - 0.5 * (u[h - 1] + from_end[h - 1]);
    }
    GPUTS_ROLLED for (Int i = 0; i < size; ++i) {
      GPUTS_ROLLED for (Int j = i; j < size; ++j) {
        const Int own = i * size + j, before = own - size - 1;
        if (i) {
          squares[own] =
              squares[before] - (u[i - 1] * u[j - 1] + from_end[i - 1] * from_end[j - 1]);
          by_level[own] =
              by_level[before] - 0.5 * (u[i - 1] + u[j - 1] + from_end[i - 1] + from_end[j - 1]);
        }
        squares[j * size + i] = squares[own];
        by_level[j * size + i] = by_level[own];
      }
    }
  }

  // Sets the gradient and the estimate of sigma2.
  GPUTS_FN void evaluate(Evaluation& at, Scratch scratch) const {
    const Int p = size - 1;
    const Span<Real> c = scratch.take<Real>(size), acov = scratch.take<Real>(size);
    const Span<Real> phi = scratch.take<Real>(p);
    c[0] = acov[0] = 1.0;
    GPUTS_ROLLED for (Int j = 0; j < p; ++j) c[j + 1] = -(phi[j] = at.point[j]);
    GPUTS_ROLLED for (Int k = p - 1; k >= 0; --k) acov[0] *= step_down<Real>(phi, k).growth();
    GPUTS_ROLLED for (Int k = 0; k < p; ++k) {
      step_up<Real>(phi, k);
      Real sum = 0.0;
      GPUTS_ROLLED for (Int j = 0; j <= k; ++j) sum = mul_add(phi[j], acov[k - j], sum);
      acov[k + 1] = sum;
    }
    Real total = 0.0, of_level = 0.0;
    GPUTS_ROLLED for (Int i = 0; i < size; ++i) {
      Real row = 0.0, level_row = 0.0, of_determinant = 0.0;
      GPUTS_ROLLED for (Int j = 0; j < size; ++j) {
        row = mul_add(squares[i * size + j], c[j], row);
        level_row = mul_add(by_level[i * size + j], c[j], level_row);
        of_determinant = mul_add(c[j] * double(j), acov[larger(i - j, j - i)], of_determinant);
      }
      total = mul_add(c[i], row, total);
      of_level = mul_add(c[i], level_row, of_level);
      if (i) at.gradient[i - 1] = -(row / at.sigma2 + of_determinant);
    }
    if (at.model.level) at.gradient[p] = -of_level / at.sigma2;
    at.estimate = total / length;
  }
};
