// X = Q R by modified Gram-Schmidt, with Q'Q = count I and R upper triangular. A column whose
// remainder has a root mean square at or below its floor gets a zero column of Q and R(j, j) = 0.
// With the response as the last column this is a stable least-squares solver (Bjorck 1967).
// columns, q: (N, C, T), zero where there is no observation; floor: (N, C); r: (N, C, C).
#pragma once

#include "core/real.hpp"

GPUTS_FN Real inner_product(Span<Real> a, Span<Real> b, Int steps) {
  Real sums[4] = {};  // Independent chains, to hide the latency of the additions.
  for (Int t = 0; t < steps; t += 4) {
    GPUTS_UNROLL for (int i = 0; i < 4; ++i) sums[i] = mul_add(a[t + i], b[t + i], sums[i]);
  }
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

GPUTS_FN void orthonormalize(const OrthonormalizeArgs& a, const Index& series, Scratch scratch) {
  const Int steps = (a.T + 3) / 4 * 4;
  const Span<Real> basis = scratch.take<Real>(a.C * steps);
  const Row<const double> columns = a.columns[series];
  const Row<double> q = a.q[series], r = a.r[series];
  const Real count = a.count[series][0];
  for (Int j = 0; j < a.C; ++j) {
    const Span<Real> column = basis + j * steps;
    for (Int t = 0; t < steps; ++t) column[t] = t < a.T ? columns[j * a.T + t] : Real(0.0);
    for (Int i = 0; i < j; ++i) {
      const Span<Real> earlier = basis + i * steps;
      const Real along = inner_product(earlier, column, steps) / count;
      for (Int t = 0; t < steps; ++t) column[t] = mul_sub(along, earlier[t], column[t]);
      r.set(i * a.C + j, along);
      r.set(j * a.C + i, 0.0);
    }
    const Real size = sqrt(inner_product(column, column, steps) / count);
    const Mask kept = size > a.floor[series][j];
    const Real inverse = select(kept, 1.0 / size, 0.0);
    r.set(j * a.C + j, select(kept, size, 0.0));
    for (Int t = 0; t < a.T; ++t) q.set(j * a.T + t, column[t] *= inverse);
  }
}
