// The map from a system's working parameters to its public ones. First public = unit working. Then
// each equation's constant gains its variable's centre, less the mix of the equation's other
// parameters with the centres of what they multiply. centre, scale: (N, k + terms).
#pragma once

#include "varma/parts.hpp"

struct Units {
  Layout at;
  Span<Real> unit, centre;

  template <class Args>
  GPUTS_FN Units(const Args& a, const Index& system, Scratch& scratch)
      : at(Layout::of(a)), unit(scratch.take<Real>(a.P)), centre(scratch.take<Real>(a.C)) {
    const Row<const double> scale = a.scale[system];
    const int k = at.k;
    GPUTS_ROLLED for (int j = 0; j < a.C; ++j) centre[j] = a.centre[system][j];
    GPUTS_ROLLED for (int i = 0; i < k; ++i) {
      const Real own = scale[i];
      GPUTS_ROLLED for (int j = 0; j < at.terms(); ++j) unit[at.of_fixed(i, j)] =
          own / scale[k + j];
      GPUTS_ROLLED for (int j = 0; j < (at.p + at.q) * k; ++j) {
        unit[j < at.p * k ? at.of_ar(i, j) : at.of_ma(i, j - at.p * k)] = own / scale[j % k];
      }
      GPUTS_ROLLED for (int j = 0; j <= i; ++j) unit[at.of_root(i, j)] = own;
      if (at.fractional) unit[at.of_d(i)] = 1.0;
    }
  }

  GPUTS_FN int constants() const { return at.deterministic ? at.k : 0; }

  // The mix for equation i, of public parameters that lie `stride` apart.
  GPUTS_FN Real mix(int i, Span<Real> values, Int stride = 1) const {
    Real sum = 0.0;
    GPUTS_ROLLED for (int j = 1; j < at.terms(); ++j) {
      sum = mul_add(centre[at.k + j], values[at.of_fixed(i, j) * stride], sum);
    }
    GPUTS_ROLLED for (int j = 0; j < (at.fractional ? 0 : at.p * at.k); ++j) {
      sum = mul_add(centre[j % at.k], values[at.of_ar(i, j) * stride], sum);
    }
    return sum;
  }
};
