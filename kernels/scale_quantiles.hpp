// quantiles(q, j) = mean(j) + spread(j) standard(i, q), where i is the series of entry j.
// mean, spread: (M), in which each series has M / S entries; standard: (S, Q); quantiles: (Q, M).
// An item is a stretch of the entries.
#pragma once

#include "core/real.hpp"

constexpr Int kStretch = 1024;

GPUTS_FN void scale_quantiles(const ScaleQuantilesArgs& a, Int item, Team team) {
  const Int end = smaller((item + 1) * kStretch, a.M), each = a.M / a.S;
  for (Int j = item * kStretch + team.rank; j < end; j += team.size) {
    const Int i = a.S > 1 ? j / each : 0;
    const double mean = a.mean.at(0, j), spread = a.spread.at(0, j);
    for (Int q = 0; q < a.Q; ++q) a.quantiles.at(q, j) = mean + spread * a.standard.at(i, q);
  }
}
