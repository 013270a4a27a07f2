// predictors.hpp for k = 1, and the last order only:
//   F'(z) = F(z) - rho z G(z)        G'(z) = z G(z) - rho F(z)
// G is F reversed, so the first halves of the two hold all of F, and the rest is not computed.
// partial: (S, T), rho by order from 1; filter: (S, T), F of order T - 1.
#pragma once

#include "toeplitz/pass.hpp"

GPUTS_FN void last_predictor(const LastPredictorArgs& a, Int item, Team team) {
  const Int padded = round_up(a.T / 2 + kOrders + 1, 32);
  const double* partial = a.partial.data + item * a.T;
  SchurPass<kNoSide> pass;
  double* g = pass.u = team.take(padded);
  double* f = pass.v = team.take(padded);
  for_each(team, padded, [&](Int r) { f[r] = g[r] = r == 0 ? 1.0 : 0.0; });
  team.sync();

  Int n = 0;
  for (; n + 1 < a.T; n += kOrders) {
    for_each(team, kOrders / 2, [&](Int j) {
      const Int row = n / 2 + 1 + j;
      f[pass.place(row)] = row <= n ? g[pass.place(n - row)] : 0.0;
      g[pass.place(row)] = row <= n ? f[pass.place(n - row)] : 0.0;
    });
    team.sync();
    // Orders past the last have rho = 0, which leaves F as it is.
    GPUTS_UNROLL for (int b = 0; b < kOrders; ++b) {
      pass.rho[b] = n + b + 1 < a.T ? partial[n + b + 1] : 0.0;
    }
    pass.run(team, 0, (n + kOrders) / 2 + 1);
  }
  for_each(team, a.T, [&](Int j) {
    a.filter.data[item * a.T + j] = j <= n / 2 ? f[pass.place(j)] : g[pass.place(n - j)];
  });
}
