// The autocovariances of an ARMA or, with `fractional`, an ARFIMA model at unit innovation
// variance, then their derivatives by each parameter. params: (N, P), with any d first;
// acov: (N, Q, L), Q = P + 1 or 1; nodes: (3, J), for an integral at lag `reach` + 1.
#pragma once

#include "arima/fractional.hpp"

GPUTS_FN void arma_acov(const ArmaAcovArgs& a, const Index& series, Scratch scratch) {
  using V = Dual<1>;
  const Row<const double> params = a.params[series];
  const Row<double> out = a.acov[series];
  const double limit = a.unconstrained ? kSearchVarianceLimit : infinity();
  for (Int direction = 0; direction < larger(a.Q - 1, 1); ++direction) {
    Scratch memory = scratch;
    const Arma<V> arma = read_arma<V>(a, params.from(a.fractional), a.unconstrained,
                                      direction - a.fractional, 1, memory);
    const Span<V> acov = memory.take<V>(a.L), of_ar = memory.take<V>(a.reach + 1 + arma.order);
    if (a.fractional) {
      V d = variable<V>(select(fabs(params[0]) < 0.5, params[0], not_a_number()), -direction);
      fractional_forcing(arma, d, {a.nodes.data, a.J, a.step}, of_ar, a.reach);
    } else {
      white_forcing<V>(of_ar, a.reach);
    }
    ar_autocovariance(arma, of_ar, a.reach, limit, memory);
    const Real valid = select(of_ar[0].value < limit, 1.0, not_a_number());
    convolve_with_ma(arma, of_ar, acov, a.L - 1, memory);
    for (Int h = 0; h < a.L; ++h) {
      out.set(h, acov[h].value * valid);
      if (a.Q > 1) out.set((direction + 1) * a.L + h, acov[h].tangent[0] * valid);
    }
  }
}
