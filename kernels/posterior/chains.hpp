// Metropolis-Hastings chains whose proposals do not depend on their states. A chain moves to a
// point if its log weight, less that of the current point, exceeds the threshold. `picks` has the
// step whose point each chain then holds, or -1 for the one that it came with. log_weight,
// threshold, picks: (N, S), a chain in each row; current: (N).
#pragma once

#include "core/real.hpp"

GPUTS_FN void run_chains(const RunChainsArgs& a, const Index& chain, Scratch) {
  Real current = a.current[chain][0], held = -1.0;
  for (Int s = 0; s < a.S; ++s) {
    const Real offered = a.log_weight[chain][s];
    const Mask moves = offered - current > a.threshold[chain][s];
    current = select(moves, offered, current);
    held = select(moves, double(s), held);
    a.picks[chain].set(s, held);
  }
  a.last[chain].set(0, current);
}
