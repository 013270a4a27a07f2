// From the state of garch/filter.hpp: each future error's expected variance, and each future
// value's mean and standard error. EGARCH takes the later shocks as normal, since under a t its
// expected variances would be infinite. A volatility in the mean is taken as the root of the
// expected variance. params: (N, P); drift: (N); state: (N, reach + lags);
// future: (N or 1, H, M) regressors; mean, deviation, variance: (N, H).
#pragma once

#include "core/ar_errors.hpp"
#include "garch/recursion.hpp"

// log E[exp(x z); z > 0] = x^2 / 2 + log Phi(x), for a normal z. Near 0 it uses the power series of
// Phi / phi, and further out Laplace's continued fraction for the tail.
GPUTS_FN Real log_half_moment(Real x) {
  constexpr double kPeakDensity = 0.5 * kMeanAbsoluteNormal;
  const Real square = x * x;
  Real series = 1.0;
  GPUTS_ROLLED for (int n = 61; n > 1; n -= 2) series = mul_add(series, square * (1.0 / n), 1.0);
  const Real near = log(mul_add(kPeakDensity * x, series, 0.5 * exp(0.5 * square)));
  const Mask is_far = fabs(x) > 2.5;
  if (!any(is_far)) return near;
  Real fraction = fabs(x);
  GPUTS_ROLLED for (int n = 80; n > 0; --n) fraction = fabs(x) + double(n) / fraction;
  const Real tail = kPeakDensity / fraction;
  const Real far = select(x < 0.0, log(tail), 0.5 * square + log(1.0 - tail * exp(-0.5 * square)));
  return select(is_far, far, near);
}

// log E exp(size (|z| - E|z|) + sign z), for a normal z.
GPUTS_FN Real log_mean_exp(Real size, Real sign) {
  const Real rise = log_half_moment(size + sign), fall = log_half_moment(size - sign);
  return maximum(rise, fall) + log(1.0 + exp(-fabs(rise - fall))) - size * kMeanAbsoluteNormal;
}

GPUTS_FN void forecast_variance(const GarchForecastArgs& a, const Index& series,
                                Span<Real> variance, Scratch scratch) {
  const Form<kAnyOrders> form(a);
  const Row<const double> params = a.params[series];
  Volatility<Form<kAnyOrders>> volatility(form, params, scratch);
  GPUTS_ROLLED for (Int i = 0; i < form.reach(); ++i) volatility.ahead[i] += a.state[series][i];
  GPUTS_ROLLED for (Int t = 0; t < a.H; ++t) {
    variance[t] = volatility.level();
    volatility.push(variance[t], expected_news(form.exponential(), variance[t]));
  }
  if (!form.exponential()) return;

  // How the level responds to one unit of each kind of news.
  Volatility<Form<kAnyOrders>> of_size(form, params, scratch), of_sign(form, params, scratch);
  of_size.forget(0.0);
  of_sign.forget(0.0);
  of_size.push(0.0, {1.0, 0.0});
  of_sign.push(0.0, {0.0, 1.0});
  const Mask flat = has_no_variance(form.shape, params);
  Real spread = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < a.H; ++t) {
    variance[t] = select(flat, 0.0, exp(variance[t] + spread));
    spread += log_mean_exp(of_size.level(), of_sign.level());
    of_size.push(of_size.level(), {0.0, 0.0});
    of_sign.push(of_sign.level(), {0.0, 0.0});
  }
}

GPUTS_FN void garch_forecast(const GarchForecastArgs& a, const Index& series, Scratch scratch) {
  const Row<const double> params = a.params[series];
  const Span<Real> variance = scratch.take<Real>(a.H);
  forecast_variance(a, series, variance, scratch);

  const Span<Real> ar = scratch.take<Real>(a.lags), ahead = scratch.take<Real>(a.lags + 1);
  const Span<Real> covariance = scratch.take<Real>(a.lags * a.lags);
  fill_zero<Real>(covariance, a.lags * a.lags);
  GPUTS_ROLLED for (Int i = 0; i < a.lags; ++i) {
    ar[i] = params[a.constant + i];
    ahead[i] = a.state[series][a.S - a.lags + i];
  }
  ahead[a.lags] = 0.0;
  const Real constant = a.constant ? params[0] : a.drift[series][0];
  GPUTS_ROLLED for (Int t = 0; t < a.H; ++t) {
    Real mean = constant + ahead[0];
    if (a.in_mean) mean = mul_add(params[shape_of(a).kappa()], sqrt(variance[t]), mean);
    GPUTS_ROLLED for (Int j = 0; j < a.M; ++j) {
      const Int place = t * a.M + j;
      const Real regressor = a.F == 1 ? Real(a.future.at(0, place)) : a.future[series][place];
      mean = mul_add(params[a.constant + a.lags + j], regressor, mean);
    }
    GPUTS_ROLLED for (Int i = 0; i < a.lags; ++i) ahead[i] = mul_add(ar[i], mean, ahead[i + 1]);
    a.mean[series].set(t, mean);
    a.deviation[series].set(t, sqrt(spread_error(ar, a.lags, variance[t], covariance, scratch)));
    a.variance[series].set(t, variance[t]);
  }
}
