// |d(j)|^2 times a factor, for j from 1, in one pass over the transform.
// dft: (N, G), real and imaginary parts in turn from j = 0; power: (N, F), F = G / 2 - 1.
#pragma once

#include "core/strips.hpp"

GPUTS_FN void scaled_power(const ScaledPowerArgs& a, Int series, Team team) {
  const double* dft = a.dft.data + series * a.G + 2;
  double* power = a.power.data + series * a.F;
  const double factor = a.factor;
  const Int whole = a.F / kStrip;
  for_each(team, whole, [&](Int strip) {
    const Real real = load_every_other(dft + 2 * kStrip * strip);
    const Real imaginary = load_every_other(dft + 2 * kStrip * strip + 1);
    store_strip(power + kStrip * strip, (real * real + imaginary * imaginary) * factor);
  });
  for (Int j = whole * kStrip; j < a.F; ++j) {
    power[j] = (dft[2 * j] * dft[2 * j] + dft[2 * j + 1] * dft[2 * j + 1]) * factor;
  }
}
