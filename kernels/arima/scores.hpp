// Each observation's term of the score of a regression with ARIMA errors: the derivative of
// -(log(sigma2 F) + v^2 / (sigma2 F)) / 2 by each parameter, and last by sigma2.
// params: (N, P); scores: (N, P + 1, T), zero where an observation does not count.
#pragma once

#include "arima/regression.hpp"

struct ScoreWriter {
  Row<double> scores;
  Int offset, variance_offset;
  Real length, sigma2;

  GPUTS_FN void add(Int t, const Dual<1>& error, const Dual<1>& variance, Real precision,
                    Mask observed) {
    const Mask counted = observed && length > double(t);
    const Real scaled = error.value * precision / sigma2;
    const Real surprise = 0.5 * (scaled * error.value - 1.0);
    const Real score = surprise * variance.tangent[0] * precision - scaled * error.tangent[0];
    scores.set(offset + t, select(counted, score, 0.0));
    scores.set(variance_offset + t, select(counted, surprise / sigma2, 0.0));
  }
};

template <int R>
GPUTS_FN void arima_scores(const ArimaScoresArgs& a, const Index& series, Scratch scratch) {
  const Row<double> scores = a.scores[series];
  const Model model{a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, a.constant, a.M};
  for (Int j = 0; j < a.Q * a.T; ++j) scores.set(j, 0.0);
  for (Int direction = 0; direction < larger(a.P, 1); ++direction) {
    ScoreWriter writer{scores, direction * a.T, a.P * a.T, a.length[series][0],
                       a.sigma2[series][0]};
    filter_regression<Dual<1>, R>(a, model, a.params[series], series, false, direction, writer,
                                  scratch);
  }
}
