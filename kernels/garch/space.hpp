// The parameter space, and coordinates for a search in which it is a box.
//
// The terms of the persistence are each a share, between 0 and 1, of what the earlier ones leave of
// 1. For a threshold lag they are alpha / 2 and (alpha + gamma) / 2. nu is searched as 1 / nu.
//
// In EGARCH the level's slope by its last value is beta - (alpha |z| + gamma z) / 2. Where that can
// far exceed 1, a level that is too low inflates z and falls further, until the filter runs off to
// 0 or infinity. So with A and G the sums of the alphas and of the gammas, A >= |G| / 4. The first
// alpha is searched as A + G / 4, and the first gamma as A - G / 4.
#pragma once

#include "core/status.hpp"
#include "garch/shape.hpp"

constexpr double kLeastOmega = 1e-12, kLeastNu = 2.05, kMostNu = 500.0, kLeastAlpha = 0.25;

GPUTS_FN Int threshold_lags(const Shape& shape) { return shape.exponential ? 0 : shape.o; }

GPUTS_FN Int summed_alphas(const Shape& shape) { return shape.exponential ? shape.p : 0; }

GPUTS_FN Int summed_gammas(const Shape& shape) { return summed_alphas(shape) ? shape.o : 0; }

template <class Values>
GPUTS_FN Real sum_of(const Values& values, Int first, Int end) {
  Real sum = 0.0;
  GPUTS_ROLLED for (Int j = first; j < end; ++j) sum += values[j];
  return sum;
}

struct NewsSums {
  Real alphas, gammas;
  GPUTS_FN NewsSums(const Shape& shape, Span<Real> params)
      : alphas(sum_of(params, shape.alpha(), shape.alpha() + summed_alphas(shape))),
        gammas(sum_of(params, shape.gamma(), shape.gamma() + summed_gammas(shape))) {}
};

// The term of the persistence that goes with parameter j.
GPUTS_FN Real term_of(const Shape& shape, Span<Real> params, Int j) {
  const Int lag = j - (j < shape.gamma() ? shape.alpha() : shape.gamma());
  if (j >= shape.beta() || lag >= threshold_lags(shape)) return params[j];
  if (j < shape.gamma() || lag >= shape.p) return 0.5 * params[j];
  return 0.5 * (params[j] + params[shape.alpha() + lag]);
}

GPUTS_FN Mask is_feasible(const Shape& shape, Span<Real> params) {
  Mask feasible = shape.student ? params[shape.nu()] > 2.0 : Mask(true);
  if (shape.exponential) return feasible;
  GPUTS_ROLLED for (Int j = shape.persistent(); j < shape.nu(); ++j) {
    feasible = feasible && term_of(shape, params, j) >= -1e-12;
  }
  return feasible && params[shape.omega()] > 0.0;
}

// Sets `edge` (P) to 1 for the standardised parameters that are on the edge of the space, else 0.
GPUTS_FN void find_edge(const Shape& shape, Span<Real> params, Span<Real> edge) {
  fill_zero<Real>(edge, shape.size());
  Real persistence = 0.0;
  GPUTS_ROLLED for (Int j = shape.persistent(); j < shape.nu(); ++j) {
    persistence += term_of(shape, params, j);
  }
  GPUTS_ROLLED for (Int j = shape.persistent(); j < shape.nu(); ++j) {
    edge[j] = flag(term_of(shape, params, j) < 1e-9 || persistence > 1.0 - kEdge);
  }
  if (!shape.exponential) edge[shape.omega()] = flag(params[shape.omega()] < 2.0 * kLeastOmega);
  const NewsSums sums(shape, params);
  GPUTS_ROLLED for (Int i = 0; i < summed_alphas(shape) + summed_gammas(shape); ++i) {
    edge[shape.alpha() + i] = flag(sums.alphas - kLeastAlpha * fabs(sums.gammas) < 1e-9);
  }
  if (!shape.student) return;
  const Real nu = params[shape.nu()];
  edge[shape.nu()] = flag(nu < kLeastNu + 1e-9 || nu > kMostNu - 1e-6);
}

GPUTS_FN void to_search(const Shape& shape, Span<Real> params, Span<Real> point) {
  GPUTS_ROLLED for (Int j = 0; j < shape.persistent(); ++j) point[j] = params[j];
  const NewsSums sums(shape, params);
  if (summed_alphas(shape)) point[shape.alpha()] = sums.alphas + kLeastAlpha * sums.gammas;
  if (summed_gammas(shape)) point[shape.gamma()] = sums.alphas - kLeastAlpha * sums.gammas;
  Real left = 1.0;
  GPUTS_ROLLED for (Int j = shape.persistent(); j < shape.nu(); ++j) {
    const Real term = term_of(shape, params, j);
    point[j] = term / maximum(left, 1e-12);
    left -= term;
  }
  if (shape.student) point[shape.nu()] = 1.0 / params[shape.nu()];
}

template <class Point>
GPUTS_FN void from_search(const Shape& shape, const Point& point, Span<Real> params) {
  GPUTS_ROLLED for (Int j = 0; j < shape.persistent(); ++j) params[j] = point[j];
  if (summed_gammas(shape)) {
    const Real rising = point[shape.alpha()], falling = point[shape.gamma()];
    params[shape.alpha()] = 0.5 * (rising + falling);
    params[shape.gamma()] =
        (rising - falling) / (2.0 * kLeastAlpha) - sum_of(point, shape.gamma() + 1, shape.beta());
  }
  if (summed_alphas(shape))
    params[shape.alpha()] -= sum_of(point, shape.alpha() + 1, shape.gamma());
  Real left = 1.0;
  GPUTS_ROLLED for (Int j = shape.persistent(); j < shape.nu(); ++j) {
    params[j] = left * point[j];
    left *= 1.0 - point[j];
  }
  GPUTS_ROLLED for (Int lag = 0; lag < threshold_lags(shape); ++lag) {
    params[shape.gamma() + lag] *= 2.0;
    if (lag >= shape.p) continue;
    params[shape.alpha() + lag] *= 2.0;
    params[shape.gamma() + lag] -= params[shape.alpha() + lag];
  }
  if (shape.student) params[shape.nu()] = 1.0 / point[shape.nu()];
}

// Turns derivatives by the parameters, which lie `stride` apart, into those by the coordinates.
template <class Point>
GPUTS_FN void pull_back(const Shape& shape, const Point& point, Span<Real> slopes, Int stride) {
  const auto slope = [&](Int j) -> Real& { return slopes[j * stride]; };
  GPUTS_ROLLED for (Int lag = 0; lag < threshold_lags(shape); ++lag) {
    Real& by_gamma = slope(shape.gamma() + lag);
    if (lag < shape.p) slope(shape.alpha() + lag) = 2.0 * (slope(shape.alpha() + lag) - by_gamma);
    by_gamma *= 2.0;
  }
  GPUTS_ROLLED for (Int i = 1; i < summed_alphas(shape); ++i) slope(shape.alpha() + i) -=
      slope(shape.alpha());
  if (summed_gammas(shape)) {
    const Real by_alphas = slope(shape.alpha()), by_gammas = slope(shape.gamma());
    GPUTS_ROLLED for (Int j = shape.gamma() + 1; j < shape.beta(); ++j) slope(j) -= by_gammas;
    slope(shape.alpha()) = 0.5 * (by_alphas + by_gammas / kLeastAlpha);
    slope(shape.gamma()) = 0.5 * (by_alphas - by_gammas / kLeastAlpha);
  }
  Real by_left = 0.0;
  GPUTS_ROLLED for (Int j = shape.nu() - 1; j >= shape.persistent(); --j) {
    slope(j) -= by_left;
    by_left = mul_add(slope(j), point[j], by_left);
  }
  Real left = 1.0;
  GPUTS_ROLLED for (Int j = shape.persistent(); j < shape.nu(); ++j) {
    slope(j) *= left;
    left *= 1.0 - point[j];
  }
  if (shape.student) slope(shape.nu()) *= -1.0 / (point[shape.nu()] * point[shape.nu()]);
}
