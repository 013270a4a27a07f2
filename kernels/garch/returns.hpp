// The mean's equation, e(t) = z(t) - constant - sum b(j) column(j, t), read straight from the data.
// z is (y - centre) / scale, and the columns are its lags and then the regressors, each with a
// centre and a scale of its own. Step 0 is the first that has all its lags, and e is NaN wherever z
// or a lag is missing. y: (N, T); x: (N, T, M); length, extreme: (N); centre, scale: (N, 1 + M).
#pragma once

#include "garch/shape.hpp"

struct Returns {
  Int lags, regressors;
  Row<const double> y, x;
  Real steps;
  Real centre, shrink;
  Real mean_square = not_a_number();  // Of z, where that has been standardised.
  Span<Real> x_centre, x_shrink;

  // The data in their own units.
  template <class Args>
  GPUTS_FN Returns(const Args& a, const Index& series, Scratch& scratch)
      : lags(a.lags),
        regressors(a.regressors),
        y(a.y[series].from(lags)),
        x(a.x[series].from(lags * regressors)),
        steps(a.length[series][0] - double(lags)),
        centre(0.0),
        shrink(1.0),
        x_centre(scratch.take<Real>(regressors)),
        x_shrink(scratch.take<Real>(regressors)) {
    GPUTS_ROLLED for (Int j = 0; j < regressors; ++j) {
      x_centre[j] = 0.0;
      x_shrink[j] = 1.0;
    }
  }

  GPUTS_FN Real value(Int t) const { return (y[t] - centre) * shrink; }

  GPUTS_FN Real column(Int j, Int t) const {
    if (j < lags) return value(t - 1 - j);
    if (j == lags + regressors) return 0.0;  // The volatility's, until that is known.
    return (x[t * regressors + j - lags] - x_centre[j - lags]) * x_shrink[j - lags];
  }

  // The nearest end of a lane's series after step t. A recursion runs up to there with no mask, and
  // keeps the results of the lanes that end, so that nothing past an end can reach them.
  GPUTS_FN Int next_end(Int t) const {
    return -longest(select(steps > double(t), -steps, -double(longest(steps))));
  }
};

template <class Args>
GPUTS_FN Returns standardized_returns(const Args& a, const Index& series, Scratch& scratch) {
  Returns returns(a, series, scratch);
  returns.mean_square = flag(a.extreme[series][0] > 0.0);
  returns.centre = a.centre[series][0];
  returns.shrink = 1.0 / a.scale[series][0];
  GPUTS_ROLLED for (Int j = 0; j < a.regressors; ++j) {
    returns.x_centre[j] = a.centre[series][1 + j];
    returns.x_shrink[j] = 1.0 / a.scale[series][1 + j];
  }
  return returns;
}

struct MeanEquation {
  const Int columns;
  Real constant;
  const Span<Real> coefficient;
  const Span<Real> column;  // At the step of the latest error.

  template <class Form, class Params>
  GPUTS_FN MeanEquation(const Form& form, const Params& params, Scratch& scratch)
      : columns(form.slots().columns()),
        constant(form.shape.constant ? Real(params[0]) : Real(0.0)),
        coefficient(scratch.take<Real>(columns)),
        column(scratch.take<Real>(columns)) {
    GPUTS_ROLLED for (Int j = 0; j < columns; ++j) {
      coefficient[j] = params[form.shape.constant + j];
      column[j] = 0.0;
    }
  }

  GPUTS_FN Real error(const Returns& returns, Int t) const {
    Real rest = returns.value(t) - constant;
    GPUTS_ROLLED for (Int j = 0; j < columns; ++j) {
      column[j] = returns.column(j, t);
      rest = mul_sub(coefficient[j], column[j], rest);
    }
    return rest;
  }

  // Returns what is left of an error once the last column is this volatility.
  GPUTS_FN Real less_premium(Real error, Real volatility) const {
    column[columns - 1] = volatility;
    return mul_sub(coefficient[columns - 1], volatility, error);
  }

  // Returns the error, and makes it and the columns zero unless it is observed.
  GPUTS_FN Real masked(Real error, Mask observed) const {
    GPUTS_ROLLED for (Int j = 0; j < columns; ++j) column[j] = select(observed, column[j], 0.0);
    return select(observed, error, 0.0);
  }
};
