// Each search in `rows` is replaced by the best of its J rivals, if that is better. Of those within
// `margin` of the best the first is kept, so that rounding does not decide.
// state: (K, W); trial: (K, P); rival_state: (A, J, W); rival_trial: (A, J, P).
#pragma once

#include "search/state.hpp"

GPUTS_FN void keep_best(const KeepBestArgs& a, const Index& item, Scratch) {
  const Index problem = a.rows.lookup(item);
  const Row<double> state = a.state[problem], trial = a.trial[problem];
  const Row<const double> rivals = a.rival_state[item];
  Real least = state[kValue];
  GPUTS_ROLLED for (Int j = 0; j < a.J; ++j) least = minimum(least, rivals[j * a.W + kValue]);
  Mask settled = state[kValue] <= least + a.margin;
  GPUTS_ROLLED for (Int j = 0; j < a.J; ++j) {
    const Mask wins = !settled && rivals[j * a.W + kValue] <= least + a.margin;
    if (!any(wins)) continue;
    GPUTS_ROLLED for (Int i = 0; i < a.W; ++i)
        state.set(i, select(wins, rivals[j * a.W + i], state[i]));
    GPUTS_ROLLED for (Int i = 0; i < a.P; ++i) {
      trial.set(i, select(wins, a.rival_trial[item][j * a.P + i], trial[i]));
    }
    settled = settled || wins;
  }
}
