// out(u) = sum over j of weights(u, j) y(first(u) + j stride), with one band for all series.
// Positions past the end have weight 0. y: (N, T); first: (U); weights: (U, W); out: (N, U).
#pragma once

#include "core/real.hpp"

GPUTS_FN void banded(const BandedArgs& a, const Index& series, Scratch scratch) {
  const Span<Real> y = scratch.take<Real>(a.T);
  const Row<const double> source = a.y[series];
  const Row<double> out = a.out[series];
  for (Int t = 0; t < a.T; ++t) y[t] = source[t];
  for (Int u = 0; u < a.U; ++u) {
    Real sum = 0.0;
    for (Int j = 0, t = a.first.data[u]; j < a.W && t < a.T; ++j, t += a.stride) {
      sum = mul_add(y[t], a.weights.data[u * a.W + j], sum);
    }
    out.set(u, sum);
  }
}
