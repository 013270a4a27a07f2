// The first evaluation of the searches in `active`: the objective of components/searched.hpp, its
// gradient, and a rough information matrix. For the variances that is Whittle's,
//   n / 2 sum of width (d log f) (d log f)',  f = sum of variance spectrum,
// over the bands of frequency that n observations resolve; for the regressors it is least squares'.
// spectra: (C, F); bands: (2, F), their frequencies and widths; basis: (N, X, X).
#pragma once

#include "components/searched.hpp"

constexpr double kLeastInformation = 0.3;

GPUTS_FN void rough_information(const ComponentsObjectiveArgs& a, const Index& series,
                                Span<Real> working, Span<Real> information, Scratch scratch) {
  const Real count = a.observed[series][0];
  const Span<Real> slopes = scratch.take<Real>(a.C), by_point = scratch.take<Real>(a.C);
  const Int own = a.P - a.X;
  fill_zero<Real>(information, a.P * a.P);
  for (Int j = 0; j < own; ++j) {
    information[j * (a.P + 1)] = kLeastInformation * (j < a.C ? Real(1.0) : count);
  }
  for (Int j = 0; j < a.C; ++j) by_point[j] = working[j] + a.least[series][j];
  for (Int f = 0; f < a.F; ++f) {
    Real whole = 0.0;
    for (Int j = 0; j < a.C; ++j) whole = mul_add(working[j], a.spectra.at(j, f), whole);
    const Real inverse = 1.0 / whole;
    const Real weight = select(count * a.bands.at(0, f) > 2.0, 0.5 * count * a.bands.at(1, f), 0.0);
    for (Int i = 0; i < a.C; ++i) {
      slopes[i] = by_point[i] * a.spectra.at(i, f) * inverse;
      for (Int j = 0; j <= i; ++j) {
        information[i * a.P + j] = mul_add(weight * slopes[i], slopes[j], information[i * a.P + j]);
      }
    }
  }
  const auto basis = [&](Int k, Int j) {
    return a.basis[series][k * a.X + j - own] * a.unit[series][j];
  };
  for (Int i = own; i < a.P; ++i) {
    for (Int j = own; j <= i; ++j) {
      for (Int k = 0; k < a.X; ++k) information[i * a.P + j] += count * basis(k, i) * basis(k, j);
    }
  }
}

template <int kIsTrend>
GPUTS_FN void components_objective(const ComponentsObjectiveArgs& a, const Index& item,
                                   Scratch scratch) {
  const Index problem = a.active.lookup(item);
  const Span<Real> point = scratch.take<Real>(a.P), gradient = scratch.take<Real>(a.P);
  const Span<Real> lower = scratch.take<Real>(a.P * a.P);
  for (Int j = 0; j < a.P; ++j) point[j] = a.points[problem][j];
  SearchedComponents<kIsTrend, ComponentsObjectiveArgs> objective{a};
  objective.load(problem, 0, scratch);
  Real loglike;
  a.value[item].set(0, objective.evaluate(point, gradient, loglike, scratch));
  a.loglike[item].set(0, loglike);
  rough_information(a, a.owner.lookup(problem), objective.working, lower, scratch);
  for (Int i = 0; i < a.P; ++i) {
    a.gradient[item].set(i, gradient[i]);
    for (Int j = 0; j < a.P; ++j) {
      a.information[item].set(i * a.P + j, lower[larger(i, j) * a.P + smaller(i, j)]);
    }
  }
}
