// A stable counting sort of the positions of keys below `kinds`. Those of negative keys come last,
// and `count` is the number before them. Each of the team's first `workers` members counts and
// places a slice. keys, order: (N, K); count: (N).
#pragma once

#include "core/real.hpp"

GPUTS_FN void sort_by_key(const SortByKeyArgs& a, Int list, Team team) {
  const Int workers = smaller(team.size, a.workers), buckets = a.kinds + 1;
  double* const starts = team.take(buckets);
  double* const counts = team.take(buckets * workers);
  const Int share = (a.K + workers - 1) / workers;
  const Int first = smaller(team.rank * share, a.K), end = smaller(first + share, a.K);
  const auto count_of = [&](Int position) -> double& {
    const Int key = a.keys.at(list, position);
    return counts[(key < 0 ? a.kinds : key) * workers + team.rank];
  };
  GPUTS_ROLLED for (Int j = team.rank; j < buckets * workers; j += team.size) counts[j] = 0.0;
  team.sync();
  GPUTS_ROLLED for (Int position = first; position < end; ++position) count_of(position) += 1.0;
  team.sync();
  GPUTS_ROLLED for (Int bucket = team.rank; bucket < buckets; bucket += team.size) {
    double earlier = 0.0;
    GPUTS_ROLLED for (Int worker = 0; worker < workers; ++worker) {
      const double own = counts[bucket * workers + worker];
      counts[bucket * workers + worker] = earlier;
      earlier += own;
    }
    starts[bucket] = earlier;
  }
  team.sync();
  if (team.rank == 0) {
    double earlier = 0.0;
    GPUTS_ROLLED for (Int bucket = 0; bucket < buckets; ++bucket) {
      const double own = starts[bucket];
      starts[bucket] = earlier;
      earlier += own;
    }
    a.count.at(list) = Int(starts[a.kinds]);
  }
  team.sync();
  GPUTS_ROLLED for (Int position = first; position < end; ++position) {
    const Int key = a.keys.at(list, position);
    a.order.at(list, Int(starts[key < 0 ? a.kinds : key] + count_of(position))) = position;
    count_of(position) += 1.0;
  }
}
