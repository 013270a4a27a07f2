// Paths of the model in ets/recursion.hpp, from standard normal draws.
// params: (N, P); choice: (N, 3); noise, y: (N, T).
#pragma once

#include "ets/recursion.hpp"

GPUTS_FN void ets_simulate(const EtsSimulateArgs& a, const Index& series, Scratch scratch) {
  const Row<const double> theta = a.params[series];
  const Int period = a.P - kInitialSeasons - 1;
  const Mask is_relative = a.choice[series][0] == 1.0, multiplies = a.choice[series][2] == 2.0;
  const Span<Real> ring = scratch.take<Real>(period);
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) ring[j] = theta[a.P - 2 - j];
  const Real sigma = sqrt(theta[a.P - 1]);
  Real level = theta[kInitialLevel], slope = theta[kInitialSlope];
  GPUTS_ROLLED for (Int t = 0, place = 0; t < a.T; ++t, place = next_place(place, period)) {
    slope *= theta[kPhi];
    level += slope;
    const Real mean = select(multiplies, level * ring[place], level + ring[place]);
    const Real miss = sigma * a.noise[series][t] * select(is_relative, mean, 1.0);
    const Real change = select(multiplies, miss / ring[place], miss);
    level += theta[kAlpha] * change;
    slope += theta[kBeta] * change;
    ring[place] += theta[kGamma] * select(multiplies, miss / level, miss);
    a.y[series].set(t, mean + miss);
  }
}
