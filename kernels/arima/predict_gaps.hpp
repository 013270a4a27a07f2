// Each value's prediction from those before it, for zero-mean ARIMA series with gaps. A forecast
// is the prediction of a gap. Both results are NaN where the diffuse start leaves it open.
// y, mean, variance: (N, T), at unit innovation variance; params: (N, P); unresolved, the diffuse
// directions never observed, and diffuse_logdet, the start's term of -2 log L: (N).
#pragma once

#include "arima/kalman.hpp"
#include "arima/model.hpp"

GPUTS_FN void predict_series(const ArimaPredictGapsArgs& a, const Model& model, const Index& series,
                             Scratch scratch) {
  const Arma<Real> arma = read_arma<Real>(model, a.params[series], false, 0, 1, scratch);
  DiffuseKalman<Real> filter(arma, Differencing(a), infinity(), scratch);
  const Row<const double> y = a.y[series];
  const Row<double> means = a.mean[series], variances = a.variance[series];
  NoSink sink;
  for (Int t = 0; t < a.T; ++t) {
    const Real mean = filter.mean[0], variance = filter.entry(0, 0);
    const Mask undetermined = filter.step(t, y[t], sink);
    means.set(t, select(undetermined, not_a_number(), mean));
    variances.set(t, select(undetermined, not_a_number(), variance));
  }
  a.unresolved[series].set(0, filter.unresolved);
  a.diffuse_logdet[series].set(0, filter.diffuse_logdet);
}

GPUTS_FN void arima_predict_gaps(const ArimaPredictGapsArgs& a, Queue& queue, Scratch scratch) {
  while (next_problems(a, queue)) {
    predict_series(a, arma_of(a, queue.kind), a.active.lookup(queue.items), scratch);
  }
}
