// The exact log-likelihood, and the state predicted for the step after each series' last. Unless
// their sizes R and S are 0, also each step's term of the likelihood, each variable's prediction
// from earlier steps, and the filtered states. What the diffuse start leaves open has infinite
// variance. y: (N, T, V); design: (N, U, G), U = 1 or T; terms: (N, R); predicted, variance: (N, R,
// V); filtered: (N, S, M); filtered_cov: (N, S, M, M).
#pragma once

#include "state_space/recursions.hpp"

GPUTS_FN void write_state(Kalman& filter, Row<double> mean, Row<double> cov, Mask wanted,
                          bool keep_others) {
  const Int m = filter.m;
  for (Int i = 0; i < m; ++i) {
    mean.set(i, keep_others ? select(wanted, filter.mean[i], mean[i]) : filter.mean[i]);
    Real open = 0.0;
    for (Int c = 0; c < filter.d; ++c) open += fabs(filter.flat[i * filter.d + c]);
    for (Int j = 0; j < m; ++j) {
      Real entry = filter.cov[i * m + j];
      if (i == j) entry = select(open > 1e-10, infinity(), select(entry < 0.0, 0.0, entry));
      cov.set(i * m + j, keep_others ? select(wanted, entry, cov[i * m + j]) : entry);
    }
  }
}

GPUTS_FN void kalman_filter(const KalmanFilterArgs& a, const Index& series, Scratch scratch) {
  Kalman filter(a, series, scratch);
  const Row<const double> y = a.y[series];
  const Real length = a.length[series][0];
  write_state(filter, a.last[series], a.last_cov[series], true, false);
  const Int steps = a.R + a.S > 0 ? a.T : longest(length);
  for (Int t = 0; t < steps; ++t) {
    if (a.U > 1) filter.design.load(a.design[series].from(t * a.G));
    for (Int i = 0; i < (a.R ? a.V : 0); ++i) {
      Real variance;
      a.predicted[series].set(t * a.V + i, filter.predict(i, variance));
      variance = select(variance < 0.0, 0.0, variance);
      if (filter.resolving) variance = select(filter.flat_variance(i) > 0.0, infinity(), variance);
      a.variance[series].set(t * a.V + i, variance);
    }
    Real term = 0.0;
    for (Int i = 0; i < a.V; ++i) {
      const Innovation found = filter.observe(i, y[t * a.V + i], length > double(t));
      if (!a.R) continue;
      const Real deviance =
          kLogTwoPi - log(found.f0 + found.f1) + found.error * found.error * found.f0;
      term -= select(found.counted || found.diffuse, 0.5 * deviance, 0.0);
    }
    if (a.R) a.terms[series].set(t, term);
    if (a.S) {
      write_state(filter, a.filtered[series].from(t * a.M),
                  a.filtered_cov[series].from(t * a.M * a.M), true, false);
    }
    filter.advance();
    const Mask ends = length == double(t + 1);
    if (any(ends)) write_state(filter, a.last[series], a.last_cov[series], ends, true);
  }
  a.loglike[series].set(0, filter.loglike());
  a.unresolved[series].set(0, filter.unresolved);
}
