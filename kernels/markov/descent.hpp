// Searches of the objective of markov/likelihood.hpp, run to their ends. owner: (K).
#pragma once

#include "markov/likelihood.hpp"
#include "search/descend.hpp"

template <class Shape>
struct MarkovObjective {
  const MarkovDescentArgs& a;
  Index series;

  GPUTS_FN void load(const Index& problems, Int, Scratch&) { series = a.owner.lookup(problems); }

  GPUTS_FN Real evaluate(Span<Real> point, Span<Real> gradient, Real& extra, Scratch scratch) {
    return markov_value<Shape>(a, series, point, gradient, extra, scratch);
  }
};

template <int kRegimes, int kPlain>
GPUTS_FN void markov_descent(const MarkovDescentArgs& a, Queue& queue, Scratch scratch) {
  descend(a, queue, scratch, MarkovObjective<ChainShape<kRegimes, kPlain>>{a, {}});
}
