// The prediction-error filters from their reflection coefficients, by Levinson's step:
//   F'(z) = F(z) - A z G(z)        G'(z) = z G(z) - B F(z)
// F(z) y(t) is the forward error and G(z) y(t) the backward one. Entry (c, i) of the coefficient of
// z^j is row j k + i of column c; G slides towards row 0, which multiplies it by z.
// reflections: (S, 2, T, k, k), A then B by order; filters: (S, 2, k, T, k), F then G of order T -
// 1; every: (S, R, k, R, k), R = T or 0, the F of each order n with z^j at time n - j.
#pragma once

#include "core/strips.hpp"

template <int K>
GPUTS_FN void predictors(const PredictorsArgs& a, Int item, Team team) {
  const Int k = K ? K : a.V, rows = a.T * k, stride = round_up(rows, 16) + 8;
  Columns f{team.take(k * stride), stride}, spare{K ? f.data : team.take(k * stride), stride};
  const Columns g{team.take(k * stride), stride};
  const double* forward = a.reflections.data + item * 2 * rows * k;
  const double* backward = forward + rows * k;
  for_each(team, rows, [&](Int r) {
    for (Int c = 0; c < k; ++c) {
      f[c][r] = spare[c][r] = r == c ? 1.0 : 0.0;
      g[c][r] = r == rows - k + c ? 1.0 : 0.0;
    }
  });
  team.sync();

  for (Int n = 0; n < a.T; ++n) {
    if (n > 0) {
      team.sync();
      lattice_step<K>(team, f, spare, g.from(rows - (n + 1) * k), k, forward + n * k * k,
                      backward + n * k * k, (n + 1) * k);
      team.sync();
    }
    for_each(team, a.R * k, [&](Int r) {
      const Int lag = n - r / k;
      for (Int c = 0; c < k; ++c) {
        a.every.data[((item * a.R + n) * k + c) * rows + r] = lag < 0 ? 0.0 : f[c][lag * k + r % k];
      }
    });
  }
  double* filters = a.filters.data + item * 2 * k * rows;
  for_each(team, rows, [&](Int r) {
    for (Int c = 0; c < k; ++c) {
      filters[c * rows + r] = f[c][r];
      filters[(k + c) * rows + r] = g[c][r];
    }
  });
}
