// A search for each candidate in `active`. It starts from the coefficients of its series' best
// model if `warm`, and else from Hannan and Rissanen's. The D rows of the designs are those of the
// series without a constant, and then with one. kinds, owner: (C); series: (D); y: (D, T); best:
// (N, R); state: (A, W); trial: (A, P).
#pragma once

#include "arima/hannan_rissanen.hpp"
#include "orders/record.hpp"
#include "search/state.hpp"

GPUTS_FN void open_candidates(const OpenCandidatesArgs& a, Queue& queue, Scratch scratch) {
  while (next_problems(a, queue)) {
    const Index item = queue.items, candidate = a.active.lookup(item);
    const Index design = a.owner.lookup(candidate);
    Int constant = queue.kind;
    Model model = arma_of_kind(a, constant);
    const Int shapes = model.shapes(), n = shapes + constant + a.regressors;
    Scratch memory = scratch;
    const Span<Real> start = memory.take<Real>(n);
    fill_zero<Real>(start, n);
    if (a.warm) {
      const Row<const double> points =
          a.best[a.series.lookup(design)].from(a.R - largest_shapes(a));
      GPUTS_ROLLED for (Int j = 0; j < shapes; ++j) start[j] = points[slot_of(a, model, j)];
    } else if (shapes) {
      if (model.seasonal_p + model.seasonal_q == 0) model.period = 1;
      hannan_rissanen(model, a.y[design], a.length[design][0], start, memory);
    }
    const auto upper = [&](Int j) {
      const Int seasonal = j - model.p - model.q;
      const bool is_ar = j < model.p || (seasonal >= 0 && seasonal < model.seasonal_p);
      return Real(is_ar ? a.ar_limit : infinity());
    };
    GPUTS_ROLLED for (Int j = kSearchFields + n * (n + 4); j < a.W; ++j) a.state[item].set(j, 0.0);
    GPUTS_ROLLED for (Int j = n; j < a.P; ++j) a.trial[item].set(j, 0.0);
    open_search(
        {a.state[item], n}, a.trial[item], queue.kind, [&](Int j) { return start[j]; },
        [&](Int j) { return -upper(j); }, upper);
    a.own_kind[item].set(0, double(queue.kind));
    a.own_design[item].set(0, a.owner[candidate][0]);
  }
}
