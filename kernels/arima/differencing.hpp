// The differencing polynomial (1 - L)^d (1 - L^s)^D.
#pragma once

#include "arima/polynomials.hpp"

struct Differencing {
  LagPattern lags;
  const double* polynomial;  // (degree + 1), starting with 1

  template <class Args>
  GPUTS_FN explicit Differencing(const Args& a)
      : lags{a.d, a.seasonal_d, a.period}, polynomial(a.differences.data) {}

  GPUTS_FN LagPattern times(LagPattern other) const {
    return {lags.plain + other.plain, lags.seasonal + other.seasonal, lags.period};
  }

  // Calls visit(lag, c), up to lag `last`, for the terms of y(t) = sum of c y(t - lag) +
  // difference.
  template <class Visit>
  GPUTS_FN void for_each_term(Int last, Visit visit) const {
    lags.for_each_lag(last, [&](Int lag) { visit(lag, Real(-polynomial[lag])); });
  }
};
