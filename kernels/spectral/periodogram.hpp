// |d(j)|^2 times a factor, for j from 1, in one pass over the transform.
// dft: (N, G), real and imaginary parts in turn from j = 0; power: (N, F), F = G / 2 - 1.
#pragma once

#include "core/strips.hpp"

GPUTS_FN void scaled_power(const ScaledPowerArgs& a, Int series, Team team) {
  const double* dft = a.dft.data + series * a.G + 2;
  double* power = a.power.data + series * a.F;
  const double factor = a.factor;
  for_each(team, a.F, [&](Int j) {
    power[j] = (dft[2 * j] * dft[2 * j] + dft[2 * j + 1] * dft[2 * j + 1]) * factor;
  });
}
