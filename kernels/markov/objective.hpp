// The objective of markov/likelihood.hpp at some points, each for the series that is its owner.
// points, gradient: (K, P); owner, value, extra: (K). The extra is 1 if a regime has collapsed.
#pragma once

#include "markov/likelihood.hpp"

template <int kRegimes, int kPlain>
GPUTS_FN void markov_objective(const MarkovObjectiveArgs& a, const Index& item, Scratch scratch) {
  const Span<Real> point = scratch.take<Real>(a.P), gradient = scratch.take<Real>(a.P);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) point[j] = a.points[item][j];
  Real collapsed;
  a.value[item].set(0, markov_value<ChainShape<kRegimes, kPlain>>(a, a.owner.lookup(item), point,
                                                                  gradient, collapsed, scratch));
  a.extra[item].set(0, collapsed);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) a.gradient[item].set(j, gradient[j]);
}
