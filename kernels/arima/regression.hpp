// Runs the filter that suits the data over u = y - constant - x' beta.
// The parameters are the ARMA coefficients, then the constant if any, then beta.
// y: (T); x: (M, T), flattened.
#pragma once

#include "arima/chandrasekhar.hpp"
#include "arima/kalman.hpp"

template <class V>
struct RegressionError {
  Row<const double> y, x;
  Int regressors, stride;
  V constant;
  Span<V> beta;

  GPUTS_FN V operator()(Int t) const {
    V error = -constant + y[t];
    for (Int j = 0; j < regressors; ++j) error = mul_sub(beta[j], x[j * stride + t], error);
    return error;
  }
};

// Reads the coefficients from position `next` of the parameters on.
template <class V, class Args>
GPUTS_FN RegressionError<V> read_regression(const Args& a, Row<const double> params,
                                            const Index& series, Int next, Int first_direction,
                                            Scratch& scratch) {
  RegressionError<V> error{a.y[series], a.x[series], a.M, a.T, V(0.0), scratch.take<V>(a.M)};
  if (a.constant) error.constant = variable<V>(params[next], next - first_direction);
  next += a.constant;
  for (Int j = 0; j < a.M; ++j)
    error.beta[j] = variable<V>(params[next + j], next + j - first_direction);
  return error;
}

// R is the filter's order where that is a constant, 0 for any order, and kGaps for data with gaps.
constexpr int kGaps = -1;

template <class V, int R, class Args, class Sink>
GPUTS_FN void filter_regression(const Args& a, Row<const double> params, const Index& series,
                                bool unconstrained, Int first_direction, Sink& sink,
                                Scratch scratch) {
  const double limit = unconstrained ? kSearchVarianceLimit : infinity();
  const Arma<V> arma =
      read_arma<V>(a, params, unconstrained, first_direction, larger(R, 1), scratch);
  const Int shapes = arma.ar_lags.count() + arma.ma_lags.count();
  const RegressionError<V> error =
      read_regression<V>(a, params, series, shapes, first_direction, scratch);
  if constexpr (R == kGaps) {
    DiffuseKalman<V>(arma, Differencing(a), limit, scratch).run(error, a.length[series][0], sink);
  } else {
    Chandrasekhar<V, R>(arma, limit, scratch).run(error, a.length[series][0], sink);
  }
}
