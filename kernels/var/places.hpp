// Where the parameters of a VARMA(p, q) in k variables lie, in the order of statsmodels' VARMAX.
// Equation i has `fixed` terms: a constant and a trend, as far as `deterministic` says, and then
// the regressors. Its lags are numbered (lag - 1) k + variable.
#pragma once

#include "core/real.hpp"

struct Places {
  Int k, p, q, deterministic, regressors;

  GPUTS_FN Int fixed() const { return deterministic + regressors; }
  GPUTS_FN Int ar(Int i, Int lag) const { return k * (deterministic + i * p) + lag; }
  GPUTS_FN Int ma(Int i, Int lag) const { return k * (deterministic + k * p + i * q) + lag; }
  GPUTS_FN Int term(Int i, Int f) const {
    return f < deterministic ? i * deterministic + f
                             : ma(k, 0) + i * regressors + f - deterministic;
  }
  // The fixed terms and then the AR lags, as a regression has them.
  GPUTS_FN Int coefficient(Int i, Int c) const {
    return c < fixed() ? term(i, c) : ar(i, c - fixed());
  }
  // The lower Cholesky factor of the errors' covariance, for j <= i.
  GPUTS_FN Int root(Int i, Int j) const { return ma(k, 0) + k * regressors + i * (i + 1) / 2 + j; }
};
