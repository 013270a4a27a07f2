// One-step errors, and exact finite-sample forecasts, of complete zero-mean ARIMA series.
//
// The forecast error at h is the sum over j <= h of c_j(h - j) v(T + j), where c_j is the response
// of the levels to that innovation: (1 + L gain(L)) / (phi(L) differences(L)). The Chandrasekhar
// recursion is linear in gain and change, so it moves these responses on directly.
// y: (N, T); errors, and their variances `spread`: (N, R), R = T or 0; params: (N, P); mean,
// variance: (N, H), at unit innovation variance. The models are model.hpp's.
#pragma once

#include "arima/chandrasekhar.hpp"
#include "arima/differencing.hpp"
#include "arima/model.hpp"

struct ErrorWriter {
  Row<double> errors, spread;
  Real length;
  bool is_wanted;

  GPUTS_FN void add(Int t, Real error, Real variance, Real, Mask) const {
    if (!is_wanted) return;
    errors.set(t, select(length > double(t), error, not_a_number()));
    spread.set(t, select(length > double(t), variance, not_a_number()));
  }
};

// Divides the power series in `values` by the AR polynomial.
GPUTS_FN void divide_by_ar(const Arma<Real>& arma, Span<Real> values, Int count) {
  GPUTS_ROLLED for (Int h = 0; h < count; ++h) {
    arma.ar_lags.for_each_lag(
        h, [&](Int j) { values[h] = mul_add(arma.ar[j - 1], values[h - j], values[h]); });
  }
}

// Undoes the differencing from position `first` on, given what lies before it.
GPUTS_FN void integrate(const Differencing& differencing, Span<Real> values, Int first, Int end) {
  GPUTS_ROLLED for (Int h = first; h < end; ++h) {
    differencing.for_each_term(
        h, [&](Int lag, Real c) { values[h] = mul_add(c, values[h - lag], values[h]); });
  }
}

GPUTS_FN void forecast_variance(Span<Real> response, Span<Real> change, Real variance,
                                Span<Real> total, Int horizon) {
  // Once the filter has settled every innovation has the same response, and one running sum does.
  Mask steady = true;
  Real sum = 0.0;
  GPUTS_ROLLED for (Int h = 0; h < horizon; ++h) steady = steady && change[h] == 0.0;
  GPUTS_ROLLED for (Int h = 0; h < horizon; ++h) {
    sum = mul_add(response[h] * variance, response[h], sum);
    total[h] = select(steady, sum, 0.0);
  }
  GPUTS_ROLLED for (Int j = 0; j < horizon && !all(steady); ++j) {
    const Real share = select(steady, 0.0, variance);
    GPUTS_ROLLED for (Int h = j; h < horizon; ++h) {
      total[h] = mul_add(response[h - j] * share, response[h - j], total[h]);
    }
    const Real head = change[0], reflection = head / variance;
    variance = mul_sub(reflection, head, variance);
    const Real weight = reflection / variance;
    GPUTS_ROLLED for (Int h = 1; h < horizon - j; ++h) {
      change[h - 1] = mul_sub(head, response[h], change[h]);
      response[h] = mul_sub(weight, change[h - 1], response[h]);
    }
  }
}

template <int R>
GPUTS_FN void predict_series(const ArimaPredictArgs& a, const Model& model, const Index& series,
                             Scratch scratch) {
  const Arma<Real> arma = read_arma<Real>(model, a.params[series], false, 0, larger(R, 1), scratch);
  const Differencing differencing(a);
  const Int d = differencing.lags.degree();
  const Row<const double> y = a.y[series];
  const Real length = a.length[series][0];

  // Lanes end at different times; each leaves its filter's state in these as it does.
  const Span<Real> path = scratch.take<Real>(d + a.H), response = scratch.take<Real>(a.H + 1);
  const Span<Real> change = scratch.take<Real>(a.H), total = scratch.take<Real>(a.H);
  fill_zero<Real>(path, d + a.H);
  fill_zero<Real>(response, a.H + 1);
  fill_zero<Real>(change, a.H);
  Real variance = not_a_number();

  Chandrasekhar<Real, R> filter(arma, infinity(), scratch);
  const ErrorWriter writer{a.errors[series], a.spread[series], length, a.R > 0};
  GPUTS_ROLLED for (Int t = 0; t < smaller(d, a.R); ++t)
      writer.add(t, not_a_number(), not_a_number(), 0.0, true);
  const Int steps = a.R ? a.T : longest(length);
  bool steady = false;
  for (Int t = d; t < steps; ++t) {
    Real w = y[t];
    if (d) differencing.for_each_term(d, [&](Int lag, Real c) { w = mul_sub(c, y[t - lag], w); });
    if ((t - d) % kSettleEvery == 0 && !steady) steady = all(filter.settle());
    filter.step(t, w, !steady, writer);
    const Mask ends = length == double(t + 1);
    if (!any(ends)) continue;
    variance = select(ends, filter.variance, variance);
    GPUTS_ROLLED for (Int j = 0; j < d; ++j) path[j] = select(ends, y[t + 1 - d + j], path[j]);
    GPUTS_ROLLED for (Int j = 0; j < filter.size(); ++j) {
      if (j >= a.H) continue;
      path[d + j] = select(ends, filter.state[j], path[d + j]);
      response[j + 1] = select(ends, filter.gain[j], response[j + 1]);
      change[j] = select(ends, filter.change[j], change[j]);
    }
  }

  response[0] = 1.0;
  divide_by_ar(arma, path + d, a.H);
  divide_by_ar(arma, response, a.H);
  divide_by_ar(arma, change, a.H);
  integrate(differencing, path, d, d + a.H);
  integrate(differencing, response, 0, a.H);
  integrate(differencing, change, 0, a.H);
  forecast_variance(response, change, variance, total, a.H);
  GPUTS_ROLLED for (Int h = 0; h < a.H; ++h) {
    a.mean[series].set(h, select(length > double(d), path[d + h], not_a_number()));
    a.variance[series].set(h, total[h]);
  }
}

template <int R>
GPUTS_FN void arima_predict(const ArimaPredictArgs& a, Queue& queue, Scratch scratch) {
  while (next_problems(a, queue)) {
    predict_series<R>(a, arma_of(a, queue.kind), a.active.lookup(queue.items), scratch);
  }
}
