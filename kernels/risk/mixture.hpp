// The quantiles of mixtures of C normals, and the mean of what lies beyond each in its own tail.
// A quantile lies between those of the components. Newton's method on the logarithm of the tail
// finds it, with bisection wherever a step would leave the bracket.
// weight, mean, deviation: (K, C); probability, standard: (Q), the second a normal's quantiles;
// quantile, tail_mean: (K, Q).
#pragma once

#include "core/normal.hpp"

constexpr int kMostRootSteps = 100;
constexpr double kRootTolerance = 1e-9;  // Of the tail's logarithm, before a last step.

GPUTS_FN void mixture_quantiles(const MixtureQuantilesArgs& a, const Index& item, Scratch scratch) {
  const Span<Real> weight = scratch.take<Real>(a.C), mean = scratch.take<Real>(a.C);
  const Span<Real> deviation = scratch.take<Real>(a.C), inverse = scratch.take<Real>(a.C);
  Real centre = 0.0, variance = 0.0;
  GPUTS_ROLLED for (Int c = 0; c < a.C; ++c) {
    weight[c] = a.weight[item][c];
    mean[c] = a.mean[item][c];
    deviation[c] = a.deviation[item][c];
    inverse[c] = 1.0 / deviation[c];
    centre = mul_add(weight[c], mean[c], centre);
  }
  GPUTS_ROLLED for (Int c = 0; c < a.C; ++c) {
    mean[c] -= centre;
    variance = mul_add(weight[c], mean[c] * mean[c] + deviation[c] * deviation[c], variance);
  }
  GPUTS_ROLLED for (Int q = 0; q < a.Q; ++q) {
    // An upper tail is the lower one of the mirror image.
    const double side = a.standard.at(q) > 0.0 ? -1.0 : 1.0;
    const double wanted = side > 0.0 ? a.probability.at(q) : 1.0 - a.probability.at(q);
    const double standard = side * a.standard.at(q);
    Real low = infinity(), high = -infinity();
    GPUTS_ROLLED for (Int c = 0; c < a.C; ++c) {
      const Real own = mul_add(standard, deviation[c], side * mean[c]);
      low = minimum(low, own);
      high = maximum(high, own);
    }
    Real point = clamp(standard * sqrt(variance), low, high);
    Real beyond = point;
    Mask is_open = true;
    GPUTS_ROLLED for (int step = 0; step < kMostRootSteps && any(is_open); ++step) {
      Real below = 0.0, density = 0.0, shortfall = 0.0;
      GPUTS_ROLLED for (Int c = 0; c < a.C; ++c) {
        const Real gap = point - side * mean[c];
        const NormalAt own = normal_at(gap * inverse[c]);
        below = mul_add(weight[c], own.below, below);
        density = mul_add(weight[c], own.density * inverse[c], density);
        shortfall = mul_add(weight[c], gap * own.below + deviation[c] * own.density, shortfall);
      }
      const Real excess = log(below / wanted);
      is_open = is_open && !is_nan(excess);
      beyond = select(is_open, point - shortfall / wanted, beyond);
      low = select(excess < 0.0, point, low);
      high = select(excess > 0.0, point, high);
      const Real newton = point - excess * below / density;
      const Mask is_near = fabs(excess) < kRootTolerance;
      const Real next =
          select(is_near || (newton > low && newton < high), newton, 0.5 * (low + high));
      const Mask moves = is_open && !(next == point) && is_finite(next);
      point = select(moves, next, point);
      is_open = moves && !is_near;
    }
    a.quantile[item].set(q, mul_add(side, point, centre));
    a.tail_mean[item].set(q, mul_add(side, beyond, centre));
  }
}
