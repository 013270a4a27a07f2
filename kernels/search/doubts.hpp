// Which searches call for rival starts: 0 for those that do, else -1.
//
// Several optima arise where the objective is flat in some direction, or where the model fits
// badly, so that a consistent start lies far above the optimum. A `trusted` search is doubted only
// if its start was infeasible, and one whose start has NaN never is. state: (K, W).
#pragma once

#include "search/state.hpp"

constexpr double kFlatStandardError = 0.15, kFarPerParameter = 1.5;

// Whether the curvature has an eigenvalue below 1 / kFlatStandardError^2, from the signs of pivots.
GPUTS_FN Mask is_flat(SearchRow<const double> row, Scratch scratch) {
  const Int n = row.n;
  const Span<Real> rest = scratch.take<Real>(n * n);
  GPUTS_ROLLED for (Int j = 0; j < n * n; ++j) rest[j] = row.curvature()[j];
  Mask flat = false;
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
    const Real pivot = rest[k * n + k] - 1.0 / (kFlatStandardError * kFlatStandardError);
    flat = flat || !(pivot > 0.0);
    GPUTS_ROLLED for (Int i = k + 1; i < n; ++i) {
      const Real multiplier = rest[i * n + k] / pivot;
      GPUTS_ROLLED for (Int j = k + 1; j <= i; ++j) {
        rest[i * n + j] = mul_sub(multiplier, rest[j * n + k], rest[i * n + j]);
      }
    }
  }
  return flat;
}

GPUTS_FN void search_doubts(const SearchDoubtsArgs& a, const Index& problem, Scratch scratch) {
  const SearchRow<const double> row{a.state[problem], a.size};
  const Real at_start = row.fields[kStartValue], gain = at_start - row.fields[kValue];
  const Mask trusted = a.G ? a.trusted[problem][0] > 0.0 : Mask(false);
  Mask doubtful = !trusted && (is_flat(row, scratch) || gain > kFarPerParameter * double(a.size));
  doubtful = doubtful || at_start == infinity();
  GPUTS_ROLLED for (Int j = 0; j < a.size; ++j) doubtful = doubtful && !is_nan(row.point()[j]);
  a.keys[problem].set(0, select(doubtful, 0.0, -1.0));
}
