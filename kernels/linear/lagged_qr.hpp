// R of X = Q R by modified Gram-Schmidt, for the rows first <= t < length of the matrix whose
// column c is data(t - lag(c), variable(c)) - shift(variable(c)). Variable -1 is a constant and -2
// is t + 1. A column that the earlier ones explain to rounding gets R(c, c) = 0 and is left out.
// The leading blocks of R solve every nested regression at once.
// data: (N, T, V); shift: (N, V); variable, lag: (C); r: (N, C, C).
#pragma once

#include "core/real.hpp"

constexpr double kCollinear = 1e-11;

// Takes `along` times `done` from the column, and returns what is left's product with `next`.
GPUTS_FN Real remove_and_project(Span<Real> column, Span<Real> done, Real along, Span<Real> next,
                                 Int rows) {
  Real sums[4] = {};  // Independent chains, to hide the latency of the additions.
  for (Int t = 0; t < rows; t += 4) {
    GPUTS_UNROLL for (int i = 0; i < 4; ++i) {
      const Real left = column[t + i] = mul_sub(along, done[t + i], column[t + i]);
      sums[i] = mul_add(left, next[t + i], sums[i]);
    }
  }
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

GPUTS_FN void lagged_qr(const LaggedQrArgs& a, const Index& series, Scratch scratch) {
  const Real length = a.length[series][0];
  const Int steps = longest(length), used = larger(steps - a.first, 0), rows = (used + 3) / 4 * 4;
  const Span<Real> data = scratch.take<Real>(a.V * steps), basis = scratch.take<Real>(a.C * rows);
  const Span<Real> inverse_squares = scratch.take<Real>(a.C);
  const Row<const double> source = a.data[series];
  const Row<double> r = a.r[series];
  for (Int v = 0; v < a.V; ++v) {
    const Real shift = a.shift[series][v];
    for (Int t = 0; t < steps; ++t) data[v * steps + t] = source[t * a.V + v] - shift;
  }
  for (Int j = 0; j < a.C; ++j) {
    const Span<Real> column = basis + j * rows;
    const Int v = a.variable.data[j], start = v * steps + a.first - a.lag.data[j];
    for (Int t = 0; t < used; ++t) {
      const double time = double(a.first + t);
      const Real value = v >= 0 ? data[start + t] : Real(v == -1 ? 1.0 : time + 1);
      column[t] = select(length > time, value, 0.0);
    }
    for (Int t = used; t < rows; ++t) column[t] = 0.0;
    Real product = remove_and_project(column, basis, 0.0, basis, rows), explained = 0.0;
    for (Int i = 0; i < j; ++i) {
      const Real along = product * inverse_squares[i];
      explained = mul_add(along, product, explained);
      r.set(i * a.C + j, product * sqrt(inverse_squares[i]));
      r.set(j * a.C + i, 0.0);
      product = remove_and_project(column, basis + i * rows, along, basis + (i + 1) * rows, rows);
    }
    const Mask dropped = product <= kCollinear * kCollinear * explained;
    inverse_squares[j] = select(dropped, 0.0, 1.0 / product);
    r.set(j * a.C + j, select(dropped, 0.0, sqrt(product)));
  }
}
