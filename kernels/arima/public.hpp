// The public shapes at the ends of searches, whose first `skipped` coordinates are not ARMA
// coefficients and stay as they are. state: (N, W); shape: (N, S); factor, which sigma2 takes, and
// at_edge, 1 where a root is near the unit circle: (N).
#pragma once

#include "arima/invertible.hpp"
#include "search/state.hpp"

GPUTS_FN void arma_public(const ArmaPublicArgs& a, const Index& series, Scratch scratch) {
  const Model model{a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, 0, 0};
  const Span<Real> shape = scratch.take<Real>(a.S), arma = shape + a.skipped;
  GPUTS_ROLLED for (Int j = 0; j < a.S; ++j) shape[j] = a.state[series][kSearchFields + j];
  a.factor[series].set(0, to_public(model, arma, scratch));
  Mask at_edge = a.skipped ? fabs(shape[0]) > a.skipped_edge : Mask(false);
  for_each_factor(model, [&](Int first, Int count, bool is_ar, bool) {
    at_edge = at_edge || is_at_edge(arma + first, count, is_ar, scratch);
  });
  a.at_edge[series].set(0, flag(at_edge));
  GPUTS_ROLLED for (Int j = 0; j < a.S; ++j) a.shape[series].set(j, shape[j]);
}
