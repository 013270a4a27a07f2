// The log-likelihood of a components model and its gradient, in the working units of units.hpp.
// With kIsTrend the model has neither a season nor an autoregression.
// y: (N, T); x: (N, T, X); the parameters: C variances, `order` coefficients, X regressors.
#pragma once

#include "components/banded.hpp"
#include "components/slopes.hpp"
#include "components/trend.hpp"

template <int kIsTrend, class Args>
struct ComponentsLikelihood {
  const Args& a;
  Int steps = 0;
  Real length = 0.0, gaps = 0.0;
  Span<Real> y = {};  // (steps), with NaN at gaps and past the end.
  Span<Real> x = {};  // (X, steps), with zeros there.

  GPUTS_FN void load(const Index& series, Scratch& scratch) {
    length = a.length[series][0];
    const Real shrink = 1.0 / a.scale[series][0];
    const Row<const double> given = a.y[series], regressors = a.x[series];
    steps = longest(length);
    y = scratch.take<Real>(steps);
    x = scratch.take<Real>(a.X * steps);
    const Real first = given[0];
    for (Int t = 0; t < steps; ++t) {
      y[t] = select(length > double(t), (given[t] - first) * shrink, not_a_number());
    }
    gaps = 0.0;
    for (Int t = 0; !kIsTrend && t < steps; ++t) gaps += flag(length > double(t) && is_nan(y[t]));
    for (Int j = 0; j < a.X; ++j) {
      const Real origin = a.origin[series][j], unit = a.unit[series][a.P - a.X + j];
      for (Int t = 0; t < steps; ++t) {
        const Real moved = select(is_nan(y[t]), 0.0, regressors[t * a.X + j] - regressors[j]);
        x[j * steps + t] = moved * shrink * unit;
        y[t] = mul_sub(origin, moved * shrink, y[t]);
      }
    }
  }

  // Returns y less what the regressors explain.
  GPUTS_FN Span<Real> errors(Span<Real> working, Scratch& scratch) const {
    if (!a.X) return y;
    const Span<Real> rest = scratch.take<Real>(steps);
    for (Int t = 0; t < steps; ++t) rest[t] = y[t];
    for (Int j = 0; j < a.X; ++j) {
      const Real coefficient = working[a.P - a.X + j];
      for (Int t = 0; t < steps; ++t) rest[t] = mul_sub(coefficient, x[j * steps + t], rest[t]);
    }
    return rest;
  }

  // Returns the log-likelihood, and sets its gradient. Each lane takes the way that suits it.
  GPUTS_FN Real slopes(Span<Real> working, Span<Real> gradient, Scratch scratch) const {
    const BandedComponents banded{a.linear, a.period, working};
    Mask is_banded = false;
    if (!kIsTrend && a.period >= kLongSeason && !a.order) {
      is_banded =
          gaps == 0.0 && length > double(banded.band()) && banded.is_well_conditioned(length);
    }
    const Real loglike = all(is_banded) ? Real(0.0) : by_filter(working, gradient, scratch);
    if (kIsTrend || !any(is_banded)) return loglike;
    const Span<Real> own = scratch.take<Real>(a.P), rest = errors(working, scratch);
    const Real own_loglike = banded.slopes(rest, x, a.X, steps, length, own, scratch);
    for (Int j = 0; j < a.P; ++j) gradient[j] = select(is_banded, own[j], gradient[j]);
    return select(is_banded, own_loglike, loglike);
  }

  GPUTS_FN Real by_filter(Span<Real> working, Span<Real> gradient, Scratch scratch) const {
    const Span<Real> rest = errors(working, scratch), by_y = scratch.take<Real>(a.X ? steps : 0);
    Real loglike;
    if constexpr (kIsTrend) {
      loglike = trend_slopes(rest, steps, a.linear, working, gradient, a.X > 0, by_y, scratch);
    } else {
      const Places places{a.order, a.linear, a.period};
      loglike = components_slopes(places, working, rest, steps, gradient, a.X > 0, by_y, scratch);
    }
    for (Int j = 0; j < a.X; ++j) {
      Real sum = 0.0;
      for (Int t = 0; t < steps; ++t) sum = mul_sub(by_y[t], x[j * steps + t], sum);
      gradient[a.P - a.X + j] = sum;
    }
    return loglike;
  }
};
