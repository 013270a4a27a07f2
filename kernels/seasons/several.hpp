// Several seasons by STL, each taken in turn from what the others leave (Bandara, Hyndman and
// Bergmeir 2021). A period that the series does not cover more than twice gets zeros. Before each
// of the `rounds`, the gaps of the adjusted series are bridged by straight lines. y, trend: (N, T);
// periods: (S), the shortest first; seasonal: (N, S, T). Past an end all are NaN.
#pragma once

#include "seasons/bridge.hpp"
#include "seasons/loess.hpp"

GPUTS_FN void several_seasons(const SeveralSeasonsArgs& a, Queue& queue, Scratch scratch) {
  while (queue.refill(true, [&](Int item) { return a.length.at(item); })) {
    const Index series = queue.items;
    const Int steps = queue.kind;
    const Row<const double> y = a.y[series];
    Scratch memory = scratch;
    const Span<Real> rest = memory.take<Real>(steps), trend = memory.take<Real>(steps);
    const Span<Real> seasonal = memory.take<Real>(a.S * steps);
    fill_zero<Real>(seasonal, a.S * steps);
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) rest[t] = y[t] - y[0];
    GPUTS_ROLLED for (Int round = 0; round < a.rounds; ++round) {
      bridge_gaps(rest, y, steps, memory);
      GPUTS_ROLLED for (Int t = 0; t < steps; ++t) trend[t] = rest[t];
      GPUTS_ROLLED for (Int s = 0; s < a.S && steps > 2 * a.periods.at(s); ++s) {
        const Span<Real> own = seasonal + s * steps;
        GPUTS_ROLLED for (Int t = 0; t < steps; ++t) rest[t] += own[t];
        decompose(rest, steps, usual_settings(a.periods.at(s)), own, trend, memory);
        GPUTS_ROLLED for (Int t = 0; t < steps; ++t) rest[t] -= own[t];
      }
    }
    GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
      a.trend[series].set(t, t < steps ? trend[t] + y[0] : Real(not_a_number()));
      GPUTS_ROLLED for (Int s = 0; s < a.S; ++s) {
        a.seasonal[series].set(s * a.T + t,
                               t < steps ? Real(seasonal[s * steps + t]) : Real(not_a_number()));
      }
    }
  }
}
