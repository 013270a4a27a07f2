// A components model's one-step errors, the state predicted for the step after each series' last,
// and the forecasts from there or from a saved `state`. It filters y - x'b less its first value,
// with the variances divided by the largest. A start that the data leave open gives an infinite
// `spread`, or standard error. In place of the filter's ring, a saved state has the last
// period - 1 seasons, the latest first.
// params: (N, P); future: (U, H, X), U = N or 1; state: (S, M), S = N or 0; residuals: (N, R),
// R = T or 0; last: (N, M); mean, spread: (N, H).
#pragma once

#include "components/filter.hpp"

// Sets the parameters that the filter takes, and returns the largest variance.
GPUTS_FN Real relative_params(Row<const double> given, Int variances, Int size, Span<Real> params) {
  Real largest = given[0];
  GPUTS_ROLLED for (Int j = 0; j < size; ++j) params[j] = given[j];
  GPUTS_ROLLED for (Int j = 1; j < variances; ++j) largest = maximum(largest, params[j]);
  GPUTS_ROLLED for (Int j = 0; j < variances; ++j) {
    params[j] = select(largest > 0.0, params[j] / largest, j ? 0.0 : 1.0);
  }
  return largest;
}

// In the wanted lanes, keeps the filter's mean as a saved state, and its covariance with the ring
// turned to a phase of 0.
GPUTS_FN void keep_state(const ComponentsFilter& filter, Mask wanted, Span<Real> state,
                         const Triangle& cov) {
  const Int ring = filter.places.ring(), period = filter.places.period;
  const auto turned = [&](Int i) {
    return i < ring ? i : ring + (i - ring + filter.places.phase) % period;
  };
  GPUTS_ROLLED for (Int i = 0; i < ring; ++i) state[i] = select(wanted, filter.mean[i], state[i]);
  GPUTS_ROLLED for (Int lag = 0; lag + 1 < period; ++lag) {
    const Int walk = ring + period - lag;
    const Real season = filter.mean[turned(walk)] - filter.mean[turned(walk - 1)];
    state[ring + lag] = select(wanted, season, state[ring + lag]);
  }
  GPUTS_ROLLED for (Int i = 0; i < filter.m; ++i) {
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) {
      cov.row(i)[j] = select(wanted, filter.cov.at(turned(i), turned(j)), cov.row(i)[j]);
    }
  }
}

// Puts the filter where `keep_state` found it.
GPUTS_FN void resume(ComponentsFilter& filter, Span<Real> state, const Triangle& cov) {
  const Int ring = filter.places.ring(), period = filter.places.period;
  GPUTS_ROLLED for (Int i = 0; i < filter.m; ++i) filter.mean[i] = i < ring ? state[i] : Real(0.0);
  GPUTS_ROLLED for (Int lag = 0; lag + 1 < period; ++lag) {
    const Int before = period - lag - 1;
    filter.mean[ring + before] = filter.mean[ring + (before + 1) % period] - state[ring + lag];
  }
  GPUTS_ROLLED for (Int j = 0; j < cov.count(); ++j) filter.cov.entries[j] = cov.entries[j];
  filter.places.phase = 0;
  filter.resolving = false;
}

GPUTS_FN void components_predict(const ComponentsPredictArgs& a, const Index& series,
                                 Scratch scratch) {
  const Places places{a.order, a.linear, a.period};
  const Span<Real> params = scratch.take<Real>(a.P), beta = params + (a.P - a.X);
  const Real sigma = sqrt(relative_params(a.params[series], places.variances(), a.P, params));
  ComponentsFilter filter(places, params, scratch);
  const Span<Real> gain = scratch.take<Real>(filter.m), last = scratch.take<Real>(a.M);
  const Triangle last_cov(filter.m, scratch);
  fill_zero<Real>(last, a.M);
  const Row<const double> y = a.y[series], x = a.x[series];
  const auto unexplained = [&](Int t) {
    Real rest = y[t];
    GPUTS_ROLLED for (Int j = 0; j < a.X; ++j) rest = mul_sub(beta[j], x[t * a.X + j], rest);
    return rest;
  };

  const Real length = a.length[series][0], first = unexplained(0);
  const Int steps = a.R ? a.R : longest(length);
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
    const Real value = select(length > double(t), unexplained(t) - first, not_a_number());
    const Innovation found = filter.observe(value, gain);
    if (a.R) a.residuals[series].set(t, select(found.counted, found.error, not_a_number()));
    filter.advance();
    const Mask ends = length == double(t + 1);
    if (any(ends)) keep_state(filter, ends, last, last_cov);
  }
  last[places.level()] += first;
  GPUTS_ROLLED for (Int j = 0; j < a.M; ++j) {
    a.last[series].set(j, last[j]);
    if (a.S) last[j] = a.state[series][j];
  }

  resume(filter, last, last_cov);
  GPUTS_ROLLED for (Int h = 0; h < a.H; ++h) {
    Real variance;
    Real mean = filter.predict(variance);
    GPUTS_ROLLED for (Int j = 0; j < a.X; ++j) {
      const Int at = h * a.X + j;
      mean = mul_add(beta[j], a.U == 1 ? Real(a.future.at(0, at)) : a.future[series][at], mean);
    }
    const Real spread = sqrt(maximum(variance, 0.0)) * sigma;
    a.mean[series].set(h, mean);
    a.spread[series].set(h, select(filter.unresolved > 0.0, infinity(), spread));
    filter.advance();
  }
}
