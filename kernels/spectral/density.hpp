// A model's spectrum S = 2 pi f at unit scale, then its derivatives by each parameter.
// params: (N, P); density: (N, Q, F), Q = P + 1 or 1.
#pragma once

#include "spectral/families.hpp"

template <int Kind>
GPUTS_FN void spectral_density(const SpectralDensityArgs& a, const Index& series, Scratch scratch) {
  const Row<double> out = a.density[series];
  const Grid grid{a.grid.data, {}, a.F};
  for (Int direction = 0; direction < larger(a.Q - 1, 1); ++direction) {
    Scratch memory = scratch;
    const Spectrum<Dual<1>, Kind> spectrum(a, a.params[series], a.unconstrained, series, direction,
                                           memory);
    for (Int j = 0; j < a.F; ++j) {
      const Density<Dual<1>> parts = spectrum(Frequency{grid, j}, j);
      const Dual<1> density = parts.factor * exp(parts.exponent);
      out.set(j, density.value);
      if (a.Q > 1) out.set((direction + 1) * a.F + j, density.tangent[0]);
    }
  }
}
