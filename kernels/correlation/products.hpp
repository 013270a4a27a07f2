// Sums over the steps at which both assets i and j are observed, in the order of time: of z(i)
// z(j), of z(i)^2, and of 1. z: (N, T, V); length: (N); products: (N, V, V); squares, counts: (N,
// G, G), G = V, or 0 where they are not wanted.
#pragma once

#include "core/strips.hpp"

constexpr int kStepsAtOnce = 4;

GPUTS_FN void overlap_sums(const OverlapSumsArgs& a, Int n, Team team) {
  const Int k = a.V, steps = a.length.at(n);
  double *const right = team.take(kStepsAtOnce * k), *const left = team.take(kStepsAtOnce * k);
  GPUTS_ROLLED for (int kind = 0; kind < (a.G ? 3 : 1); ++kind) {
    const Columns sums{&(kind == 0 ? a.products : kind == 1 ? a.squares : a.counts).at(n), k};
    for_each(team, k * k, [&](Int j) { sums.data[j] = 0.0; });
    GPUTS_ROLLED for (Int first = 0; first < steps; first += kStepsAtOnce) {
      for_each(team, k, [&](Int i) {
        GPUTS_UNROLL for (int s = 0; s < kStepsAtOnce; ++s) {
          const double value = first + s < steps ? a.z.at(n, (first + s) * k + i) : not_a_number();
          const double seen = value == value, z = seen ? value : 0.0;
          right[s * k + i] = kind ? seen : z;
          left[i * kStepsAtOnce + s] = -(kind == 0 ? z : kind == 1 ? z * z : seen);
        }
      });
      team.sync();
      subtract_products<kStepsAtOnce>(team, sums, sums, k, {right, k}, kStepsAtOnce, left, 0, k);
      team.sync();
    }
  }
}
