// Minus the log-likelihood of a components model in working units, as an objective for
// search/descend.hpp, in the coordinates of components/parameters.hpp. owner: (K) the series of
// each problem.
#pragma once

#include "components/likelihood.hpp"
#include "components/parameters.hpp"

// Takes a gradient by the p coefficients to one by their coordinates, in place.
GPUTS_FN void through_partials(Span<Real> point, Int p, Span<Real> gradient, Scratch scratch) {
  const Span<Real> by_phi = scratch.take<Real>(p);
  const Span<Dual<1>> phi = scratch.take<Dual<1>>(p);
  for (Int j = 0; j < p; ++j) by_phi[j] = gradient[j];
  for (Int direction = 0; direction < p; ++direction) {
    for (Int j = 0; j < p; ++j) phi[j] = variable<Dual<1>>(point[j], j - direction);
    constrain_stationary<Dual<1>>(phi, p);
    Real sum = 0.0;
    for (Int j = 0; j < p; ++j) sum = mul_add(by_phi[j], phi[j].tangent[0], sum);
    gradient[direction] = sum;
  }
}

// Past this magnification, rounding errors could pass for a better likelihood.
constexpr double kMostMagnification = 1e13;

template <int kIsTrend, class Args>
struct SearchedComponents {
  const Args& a;
  ComponentsLikelihood<kIsTrend, Args> likelihood{a};
  Span<Real> least = {}, working = {};

  GPUTS_FN void load(const Index& problems, Int /*kind*/, Scratch& scratch) {
    const Index series = a.owner.lookup(problems);
    likelihood.load(series, scratch);
    least = scratch.take<Real>(a.C);
    working = scratch.take<Real>(a.P);
    for (Int j = 0; j < a.C; ++j) least[j] = a.least[series][j];
  }

  GPUTS_FN Real evaluate(Span<Real> point, Span<Real> gradient, Real& loglike, Scratch scratch) {
    const Int order = kIsTrend ? 0 : a.order;
    point_to_working(point, least, a.C, order, a.P, working);
    loglike = likelihood.slopes(working, gradient, scratch);
    for (Int j = 0; j < a.C; ++j) gradient[j] *= working[j] + least[j];
    through_partials(point + a.C, order, gradient + a.C, scratch);
    for (Int j = 0; j < a.P; ++j) gradient[j] = -gradient[j];
    const Mask is_accurate = magnification(point + a.C, order) < kMostMagnification;
    return select(is_accurate, -loglike, not_a_number());
  }
};
