// Which working parameters are on the edge of their space: a side with a root near the unit circle,
// both sides if their terms have grown and cancel, and each d beyond `d_edge`.
#pragma once

#include "core/status.hpp"
#include "varma/parts.hpp"
#include "varma/roots.hpp"

constexpr double kRunawayMa = 0.999 * 25;

// Sets `held` (P) to 1 for those, and to 0 for the rest.
GPUTS_FN void mark_edge(Layout at, Span<Real> working, double d_edge, Span<Real> held,
                        Scratch scratch) {
  const Parts parts(at, scratch);
  parts.load(working);
  Mask runaway = false;
  GPUTS_ROLLED for (int j = at.of_ma(0); at.p && j < at.of_ma(at.k); ++j) {
    runaway = runaway || fabs(working[j]) > kRunawayMa;
  }
  const Mask of_ar = runaway || log_excess(parts.ar_lags(), 1.0, 1 / (1 + kEdge), scratch) > 0.0;
  const Mask of_ma = runaway || log_excess(parts.ma_lags(), -1.0, 1 / (1 + kEdge), scratch) > 0.0;
  GPUTS_ROLLED for (int j = 0; j < at.of_root(at.k, 0); ++j) {
    Mask is_held = false;
    if (j >= at.of_ar(0) && j < at.of_ma(at.k)) is_held = j < at.of_ma(0) ? of_ar : of_ma;
    if (j >= at.of_d(0) && j < at.of_root(0, 0)) is_held = fabs(working[j]) > d_edge;
    held[j] = flag(is_held);
  }
}
