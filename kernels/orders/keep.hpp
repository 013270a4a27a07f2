// Each series' best record is replaced by the first of the best of its candidates, if that is
// better. Its phase then goes back to 0, and else on by one. keys: (N, J), negative where there is
// no candidate; records: (N, J, R); best: (N, R); phase: (N).
#pragma once

#include "orders/record.hpp"

GPUTS_FN void keep_best_orders(const KeepBestOrdersArgs& a, const Index& series, Scratch) {
  const Row<double> best = a.best[series];
  Mask has_moved = false;
  GPUTS_ROLLED for (Int j = 0; j < a.J; ++j) {
    const Row<const double> record = a.records[series].from(j * a.R);
    const Mask was_fitted = a.keys[series][j] >= 0.0;
    if (!any(was_fitted)) continue;
    const Mask wins = was_fitted && record[kCriterion] < best[kCriterion];
    GPUTS_ROLLED for (Int i = 0; any(wins) && i < a.R; ++i)
        best.set(i, select(wins, record[i], best[i]));
    has_moved = has_moved || wins;
  }
  a.phase[series].set(0, select(has_moved, 0.0, a.phase[series][0] + 1.0));
}
