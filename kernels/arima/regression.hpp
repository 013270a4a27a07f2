// Runs the filter that suits the data over u = y - constant - x' beta.
// y: (T); x: (M, T), flattened.
#pragma once

#include "arima/chandrasekhar.hpp"
#include "arima/kalman.hpp"
#include "arima/model.hpp"

template <class V>
struct RegressionError {
  Row<const double> y, x;
  Int regressors, stride;
  V constant;
  Span<V> beta;

  GPUTS_FN V operator()(Int t) const {
    V error = -constant + y[t];
    GPUTS_ROLLED for (Int j = 0; j < regressors; ++j) error =
        mul_sub(beta[j], x[j * stride + t], error);
    return error;
  }
};

template <class V, class Args, class Params>
GPUTS_FN RegressionError<V> read_regression(const Args& a, const Model& model, Params params,
                                            const Index& series, Int first_direction,
                                            Scratch& scratch) {
  const Span<V> beta = scratch.take<V>(model.columns);
  RegressionError<V> error{a.y[series], a.x[series], model.columns, a.T, V(0.0), beta};
  Int next = model.shapes();
  if (model.level) error.constant = variable<V>(params[next], next - first_direction);
  next += model.level;
  GPUTS_ROLLED for (Int j = 0; j < model.columns; ++j) {
    beta[j] = variable<V>(params[next + j], next + j - first_direction);
  }
  return error;
}

// R is the filter's order where that is a constant, or one of the first two of these. The third
// stands for a choice of R that is made for each model, and the last for filled gaps.
constexpr int kAnyOrder = 0, kGaps = -1, kMixed = -2, kFewGaps = -3;

template <class V, int R, class Args, class Params, class Sink>
GPUTS_FN void filter_regression(const Args& a, const Model& model, Params params,
                                const Index& series, bool unconstrained, Int first_direction,
                                Sink& sink, Scratch scratch) {
  const double limit = unconstrained ? kSearchVarianceLimit : infinity();
  const Arma<V> arma =
      read_arma<V>(model, params, unconstrained, first_direction, larger(R, 1), scratch);
  const RegressionError<V> error =
      read_regression<V>(a, model, params, series, first_direction, scratch);
  if constexpr (R == kGaps) {
    DiffuseKalman<V>(arma, Differencing(a), limit, scratch).run(error, a.length[series][0], sink);
  } else {
    Chandrasekhar<V, R>(arma, limit, scratch).run(error, a.length[series][0], sink);
  }
}

// Where the likelihood is wanted, and where its gradient goes.
struct Evaluation {
  Model model;
  Index series;
  Span<Real> point, gradient;
  bool unconstrained;  // Whether the point is in the search's coordinates.
  Real sigma2;         // It is concentrated out where this is 0.
  // The results: the negative log-likelihood, and the estimate of sigma2.
  Real value, estimate;
};
