// The sums that both Schur recursions end with.
#pragma once

#include "core/strips.hpp"

// Writes the log-determinant and, for each right-hand side, that of its own steps plus the sum of
// squares of its whitened values. pivots, the squared diagonal of the Cholesky factor padded to
// whole strips, becomes its logarithm. `failed` is the first order that is not positive definite.
template <class Args>
GPUTS_FN void summarize(const Team& team, const Args& a, Int item, double* pivots, Int k) {
  const Int size = a.length.data[item] * k;
  for (Int r = team.rank * kStrip; r < size; r += team.size * kStrip) {
    store_strip(pivots + r, log(load_strip(pivots + r)));
  }
  team.sync();
  for_each(team, a.M, [&](Int m) {
    const double* z = a.result.data + (item * a.M + m) * a.T * k;
    double sum = 0.0;
    for (Int r = 0; r < a.steps.data[item * a.M + m] * k; ++r)
      sum += mul_add(z[r], z[r], pivots[r]);
    a.deviance.data[item * a.M + m] = sum;
  });
  if (team.rank > 0) return;
  double logdet = 0.0;
  Int r = 0;
  for (; r < size && fabs(pivots[r]) < infinity(); ++r) logdet += pivots[r];
  a.logdet.data[item] = r < size ? not_a_number() : logdet;
  a.failed.data[item] = r < size ? r / k : -1;
}
