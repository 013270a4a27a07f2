// The state of a VAR(p) after its last step. Block j is what the past adds to the equation for the
// step j + 1 ahead: the sum over b of A(j + 1 + b) y(T - 1 - b).
// y: (N, T, V); params: (N, P); state: (N, M).
#pragma once

#include "var/latest.hpp"
#include "var/places.hpp"

GPUTS_FN void var_state(const VarStateArgs& a, const Index& series, Scratch scratch) {
  const Int k = a.V;
  const Places at{k, a.p, 0, a.deterministic, 0};
  const Row<const double> y = a.y[series];
  const Row<const double> params = a.params[series];
  const Span<Real> latest = scratch.take<Real>(a.p * k);
  gather_latest(latest, a.length[series][0], a.p, k, [&](Int t, Int v) { return y[t * k + v]; });
  for (Int ahead = 0; ahead < a.M; ahead += k) {
    for (Int i = 0; i < k; ++i) {
      Real sum = 0.0;
      for (Int c = ahead; c < a.p * k; ++c)
        sum = mul_add(params[at.ar(i, c)], latest[c - ahead], sum);
      a.state[series].set(ahead + i, sum);
    }
  }
}
