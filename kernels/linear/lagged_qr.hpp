// R of X = Q R by modified Gram-Schmidt, for the rows first <= t < length of the matrix whose
// column c is data(t - lag(c), variable(c)) - shift(variable(c)). Variable -1 is a constant and -2
// is t + 1. A column that the earlier ones explain to rounding gets R(c, c) = 0 and is left out.
// The leading blocks of R solve every nested regression at once.
// data: (N, T, V); shift: (N, V); variable, lag: (C); r: (N, C, C).
#pragma once

#include "linear/gram_schmidt.hpp"

GPUTS_FN void lagged_qr(const LaggedQrArgs& a, const Index& series, Scratch scratch) {
  const Real length = a.length[series][0];
  const Int steps = longest(length);
  const Int used = larger(steps - a.first, 0);
  const Span<Real> data = scratch.take<Real>(a.V * steps);
  const Row<const double> source = a.data[series];
  const Row<double> r = a.r[series];
  for (Int v = 0; v < a.V; ++v) {
    const Real shift = a.shift[series][v];
    for (Int t = 0; t < steps; ++t) data[v * steps + t] = source[t * a.V + v] - shift;
  }
  const auto fill = [&](Int j, Span<Real> column) {
    const Int v = a.variable.data[j];
    const Int start = v * steps + a.first - a.lag.data[j];
    for (Int t = 0; t < used; ++t) {
      const double time = double(a.first + t);
      const Real value = v >= 0 ? data[start + t] : Real(v == -1 ? 1.0 : time + 1);
      column[t] = select(length > time, value, 0.0);
    }
  };
  gram_schmidt(a.C, used, scratch, fill, [&](Int i, Int j, Real value) {
    r.set(j * a.C + i, 0.0);
    r.set(i * a.C + j, value);
  });
}
