// Exact draws of a stationary ARMA series: each value is its prediction from those before it, plus
// a standard normal times that prediction's error. z, y: (N, T); params: (N, P); sigma2 is 1.
#pragma once

#include "arima/chandrasekhar.hpp"

GPUTS_FN void arma_simulate(const ArmaSimulateArgs& a, const Index& series, Scratch scratch) {
  const Arma<Real> arma = read_arma<Real>(a, a.params[series], false, 0, 1, scratch);
  Chandrasekhar<Real, 0> filter(arma, infinity(), scratch);
  const Row<const double> z = a.z[series];
  const Row<double> y = a.y[series];
  NoSink sink;
  bool steady = false;
  for (Int t = 0; t < a.T; ++t) {
    if (t % kSettleEvery == 0 && !steady) steady = all(filter.settle());
    const Real value = mul_add(sqrt(filter.variance), z[t], filter.state[0]);
    y.set(t, value);
    filter.step(t, value, !steady, sink);
  }
}
