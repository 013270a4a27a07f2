// The three forms of a components model's P parameters: C variances, `order` autoregressive
// coefficients and X regressors.
//   The caller's are unit * working, plus `origin` for the regressors.
//   The search's point has x >= 0 for a working variance of least (exp(x) - 1), where `least` is
//   about the smallest that the sample can detect: logarithmic where that helps, and yet able to
//   reach zero. For the autoregression it has the atanh of the partial autocorrelations.
#pragma once

#include "arima/polynomials.hpp"
#include "arima/roots.hpp"
#include "core/status.hpp"

template <class Args>
GPUTS_FN Real origin_of(const Args& a, const Index& series, Int j) {
  return j < a.P - a.X ? Real(0.0) : a.origin[series][j - (a.P - a.X)];
}

template <class Args>
GPUTS_FN void public_to_working(const Args& a, const Index& series, Row<const double> params,
                                Span<Real> working) {
  for (Int j = 0; j < a.P; ++j) {
    working[j] = (params[j] - origin_of(a, series, j)) / a.unit[series][j];
  }
}

template <class Point, class Least>
GPUTS_FN void point_to_working(Point point, Least least, Int variances, Int order, Int size,
                               Span<Real> working) {
  for (Int j = 0; j < variances; ++j) working[j] = least[j] * (exp(point[j]) - 1.0);
  for (Int j = variances; j < size; ++j) working[j] = point[j];
  if (order) constrain_stationary<Real>(working + variances, order);
}

// The autoregression's variance over its shock's: the product of 1 / (1 - tanh^2) = cosh^2.
GPUTS_FN Real magnification(Span<Real> point, Int p) {
  Real product = 1.0;
  for (Int j = 0; j < p; ++j) {
    const Real rising = exp(2.0 * point[j]);
    product *= 0.5 + 0.25 * (rising + 1.0 / rising);
  }
  return product;
}

// Sets `held` to 1 for the parameters that are on the edge of their space, and else to 0.
template <class Args>
GPUTS_FN void find_held(const Args& a, Span<Real> working, Span<Real> held, Scratch scratch) {
  fill_zero<Real>(held, a.P);
  for (Int j = 0; j < a.C; ++j) held[j] = flag(working[j] == 0.0);
  const Mask is_lost = working[a.C - 1] == 0.0 || is_at_edge(working + a.C, a.order, true, scratch);
  for (Int j = 0; j < a.order; ++j) held[a.C + j] = flag(is_lost);
}

// Sets the step by which to difference each parameter, which is 0 for those that are held.
template <class Args>
GPUTS_FN void find_steps(const Args& a, const Index& series, Span<Real> working, Span<Real> steps,
                         Scratch scratch) {
  const Span<Real> held = scratch.take<Real>(a.P);
  find_held(a, working, held, scratch);
  for (Int j = 0; j < a.P; ++j) {
    Real step = a.step;
    if (j < a.C) step = minimum(step * (working[j] + a.least[series][j]), 0.5 * working[j]);
    steps[j] = select(held[j] > 0.0, 0.0, step);
  }
}
