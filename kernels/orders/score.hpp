// The record of each candidate in `active`, from the end of its search, written to its own row.
//
// Its criterion is -2 log L plus a penalty for k parameters: 2 k, and with `corrected` also
// 2 k (k + 1) / (n - k - 1); or with `bayesian` k log n. It is infinite, and the rest of the record
// is left as it was, unless it beats the series' best, the search has converged, and all the
// inverse roots in L lie within `radius`. state: (A, W); kinds, owner: (C); records: (C, R); best:
// (N, R); the designs have D rows.
#pragma once

#include "arima/invertible.hpp"
#include "orders/record.hpp"
#include "regression/units.hpp"
#include "search/state.hpp"

GPUTS_FN Real penalty_of(const ScoreCandidatesArgs& a, double k, Real n) {
  if (a.bayesian) return k * log(n);
  return a.corrected ? 2.0 * k + 2.0 * k * (k + 1.0) / (n - k - 1.0) : Real(2.0 * k);
}

GPUTS_FN void score_candidates(const ScoreCandidatesArgs& a, Queue& queue, Scratch scratch) {
  while (next_problems(a, queue)) {
    const Index candidate = a.active.lookup(queue.items), design = a.owner.lookup(candidate);
    Int constant = queue.kind;
    const Model model = arma_of_kind(a, constant);
    const Int shapes = model.shapes(), coefficients = constant + a.regressors;
    const Row<const double> state = a.state[queue.items];
    const Row<double> written = a.records[candidate];
    const Real nobs = a.nobs[design][0], scale = a.scale[design][0];
    const Real loglike = loglike_offset(a, design, nobs) - state[kValue];
    const Real criterion = penalty_of(a, double(shapes + coefficients + 1), nobs) - 2.0 * loglike;
    Mask better = state[kOutcome] == double(kConverged) && is_finite(criterion) &&
                  criterion < a.best[a.series.lookup(design)][kCriterion];
    written.set(kCriterion, infinity());
    if (!any(better)) continue;

    Scratch memory = scratch;
    const Span<Real> record = memory.take<Real>(a.R), shape = memory.take<Real>(shapes);
    const Span<Real> natural = record + (kRecordFields + 1 - constant);
    const Span<Real> points = record + (a.R - largest_shapes(a)), arma = natural + coefficients;
    fill_zero<Real>(record, a.R);
    GPUTS_ROLLED for (Int j = 0; j < shapes; ++j) shape[j] =
        select(better, state[kSearchFields + j], 0.0);
    const Real factor = to_public(model, shape, memory);
    for_each_factor(model, [&](Int first, Int count, bool is_ar, bool is_seasonal) {
      const double radius = is_seasonal ? a.seasonal_radius : a.radius;
      better = better && roots_within(shape + first, count, is_ar, radius, memory);
      GPUTS_ROLLED for (Int j = first; j < first + count; ++j) {
        arma[slot_of(a, model, j)] = shape[j];
        points[slot_of(a, model, j)] = is_ar ? state[kSearchFields + j] : shape[j];
      }
    });
    GPUTS_ROLLED for (Int j = 0; j < coefficients; ++j) natural[j] =
        state[kSearchFields + shapes + j];
    Units(a, design, coefficients).to_natural(natural);
    record[kCriterion] = criterion;
    record[kLoglike] = loglike;
    record[kIterations] = state[kEvaluations] - 1.0;
    record[kSigma2] = state[kExtra] * factor * (scale * scale);
    const Int orders[] = {model.p, model.q, model.seasonal_p, model.seasonal_q, constant};
    GPUTS_UNROLL for (int j = 0; j < kOrderDigits; ++j) record[kFirstOrder + j] = double(orders[j]);
    better = better && is_finite(factor);
    GPUTS_ROLLED for (Int j = 0; j < a.R; ++j)
        written.set(j, select(better, record[j], written[j]));
  }
}
