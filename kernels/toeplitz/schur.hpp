// The Cholesky factor L of a Toeplitz matrix, column by column, by the Schur form of Levinson's
// recursion, applied to right-hand sides as inverse(L) b or, with `colour`, as L b.
//
// u[r] and v[r] are the covariances of y(r) with the forward and backward errors of order n at time
// n. u is column n of L times its diagonal entry. With rho = v[n + 1] / u[n]:
//   u'[r] = u[r - 1] - rho v[r]        v'[r] = v[r] - rho u[r - 1]
// The last H steps are forecast, not whitened: their right-hand sides must be zero, and `spread`,
// (S, H), gets the variances of their errors.
// acov: (S, T); rhs, result: (S, M, T); partial, variance: (S, R), R = T or 0, by order.
#pragma once

#include "toeplitz/pass.hpp"
#include "toeplitz/summary.hpp"

GPUTS_FN void apply_panel(const Team& team, const SchurArgs& a, Int item, Columns panel,
                          double* weights, Int n) {
  const Int length = a.length.data[item], orders = smaller(kOrders, length - n);
  const Int known = length - a.H;
  const Columns results{a.result.data + item * a.M * a.T, a.T};
  for_each(team, a.M, [&](Int m) {
    double* result = results[m] + n;
    for (Int b = 0; b < orders; ++b) {
      const double* column = panel[b] + n;
      const double given = a.rhs.data[(item * a.M + m) * a.T + n + b];
      double weight = a.colour ? -given / sqrt(column[b]) : result[b] / column[b];
      if (n + b >= known) weight = 0.0;
      weights[m * kOrders + b] = weight;
      for (Int i = a.colour ? b : b + 1; i < orders; ++i)
        result[i] = mul_sub(weight, column[i], result[i]);
    }
  });
  for (Int b = larger(known - n, 0); b < orders; ++b) {
    const double precision = panel[b][n + b] > 0.0 ? 1.0 / panel[b][n + b] : not_a_number();
    for_each(team, a.H, [&](Int h) {
      const double entry = known + h < n + b ? 0.0 : panel[b][known + h];
      a.spread.data[item * a.H + h] += entry * precision * entry;
    });
  }
  team.sync();
  subtract_products<kOrders>(team, results, results, a.M, panel, kOrders, weights, n + kOrders,
                             length);
}

template <int Sides>
GPUTS_FN void schur(const SchurArgs& a, Int item, Team team) {
  const Int length = a.length.data[item], padded = round_up(a.T + kOrders + 1, 32);
  const double* acov = a.acov.data + item * a.T;
  const double* rhs = a.rhs.data + item * a.M * a.T;
  double* result = a.result.data + item * a.M * a.T;
  SchurPass<Sides> pass;
  pass.u = team.take(padded);
  pass.v = team.take(padded);
  pass.w = team.take(Sides == kOneWhitened ? padded : 0);
  pass.panel = {team.take(Sides == kAnySides ? kOrders * padded : 0), padded};
  double* variances = team.take(padded);
  double* weights = team.take(a.M * kOrders);

  for_each(team, padded, [&](Int r) {
    const Int place = pass.place(r);
    pass.u[place] = pass.v[place] = r < length ? acov[r] : 0.0;
    variances[r] = 1.0;
    if (Sides == kOneWhitened) pass.w[place] = r < length ? rhs[r] : 0.0;
  });
  for_each(team, a.H, [&](Int h) { a.spread.data[item * a.H + h] = 0.0; });
  for_each(team, a.M * a.T, [&](Int j) { result[j] = a.colour ? 0.0 : rhs[j]; });
  team.sync();

  double* partial = a.partial.data + item * a.R;
  for (Int n = 0; n < length; n += kOrders) {
    pass.plan(n);
    pass.run(team, n, length);
    GPUTS_UNROLL for (int b = 0; b < kOrders; ++b) {
      if (team.rank > 0 || n + b >= length) continue;
      variances[n + b] = pass.variance[b];
      if (Sides == kOneWhitened) result[n + b] = pass.error[b];
      if (n + b + 1 < a.R) partial[n + b + 1] = pass.rho[b];
    }
    if (Sides == kAnySides) apply_panel(team, a, item, pass.panel, weights, n);
  }
  team.sync();

  for_each(team, a.T, [&](Int t) {
    double factor = a.colour ? 1.0 : 1.0 / sqrt(variances[t]);
    if (t >= length - a.H) factor = t < length ? -1.0 : not_a_number();
    for (Int m = 0; m < a.M; ++m) result[m * a.T + t] *= factor;
    if (t >= a.R) return;
    a.variance.data[item * a.R + t] = t < length ? variances[t] : not_a_number();
    if (t == 0 || t >= length) partial[t] = t < length ? 1.0 : not_a_number();
  });
  team.sync();
  summarize(team, a, item, variances, 1);
}
