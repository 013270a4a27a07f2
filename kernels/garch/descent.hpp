// Searches of the objective of garch/objective.hpp, run to their ends. owner: (K).
#pragma once

#include "garch/pass.hpp"
#include "garch/space.hpp"
#include "search/descend.hpp"

template <class Form>
struct GarchObjective {
  const GarchDescentArgs& a;
  Index series;

  GPUTS_FN void load(const Index& problems, Int, Scratch&) { series = a.owner.lookup(problems); }

  GPUTS_FN Real evaluate(Span<Real> point, Span<Real> gradient, Real& extra, Scratch scratch) {
    const Form form(a);
    const Span<Real> params = scratch.take<Real>(a.P);
    const Returns returns = standardized_returns(a, series, scratch);
    from_search(form.shape, point, params);
    extra = garch_pass(form, returns, a.nobs[series][0], params, gradient, NoCompanion{}, scratch);
    pull_back(form.shape, point, gradient, 1);
    return extra;
  }
};

template <int kLayout>
GPUTS_FN void garch_descent(const GarchDescentArgs& a, Queue& queue, Scratch scratch) {
  descend(a, queue, scratch, GarchObjective<Form<kLayout>>{a, {}});
}
