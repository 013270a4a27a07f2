// x(t) = u(t) + sum over j of ar(j) x(t - 1 - j), from zeros; the first `given` values are u's own.
// ar: (N, P, V, V); u, x: (N, S, V, C), for C columns that each follow the recursion.
#pragma once

#include "core/real.hpp"

GPUTS_FN void autoregress(const AutoregressArgs& a, const Index& series, Scratch scratch) {
  const Int k = a.V;
  const Span<Real> ar = scratch.take<Real>(a.P * k * k), path = scratch.take<Real>(a.S * k);
  const Row<const double> coefficients = a.ar[series], u = a.u[series];
  const Row<double> x = a.x[series];
  for (Int j = 0; j < a.P * k * k; ++j) ar[j] = coefficients[j];
  for (Int c = 0; c < a.C; ++c) {
    for (Int t = 0; t < a.S; ++t) {
      const Int reach = t < a.given ? 0 : smaller(t, a.P);
      for (Int i = 0; i < k; ++i) {
        Real sum = u[(t * k + i) * a.C + c];
        for (Int lag = reach - 1; lag >= 0; --lag) {
          const Span<Real> row = ar + (lag * k + i) * k, earlier = path + (t - 1 - lag) * k;
          for (Int j = 0; j < k; ++j) sum = mul_add(row[j], earlier[j], sum);
        }
        x.set((t * k + i) * a.C + c, path[t * k + i] = sum);
      }
    }
  }
}
