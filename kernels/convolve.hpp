// out(t) = sum over j of weights(j) y(t + W - 1 - j), wherever all those y exist. A NaN spreads to
// the outputs that give it weight, and to no others. y: (N, T); out: (N, U), U = T - W + 1.
#pragma once

#include "core/strips.hpp"

GPUTS_FN void convolve(const ConvolveArgs& a, Int series, Team team) {
  double* out = a.out.data + series * a.U;
  double* y = const_cast<double*>(a.y.data) + series * a.T;
  for (Int t = team.rank; t < a.U; t += team.size) out[t] = 0.0;
  team.sync();
  for (Int j = 0; j < a.W; ++j) {
    const double weight = -a.weights.data[j];
    if (weight == 0.0) continue;
    subtract_products<1>(team, {out, 0}, {out, 0}, 1, {y + (a.W - 1 - j), 0}, 1, &weight, 0, a.U);
  }
}
