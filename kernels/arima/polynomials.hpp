// The lag polynomials of a seasonal ARMA model, and its autocovariances at unit innovation
// variance.
#pragma once

#include "core/durbin.hpp"

// The shape of a product (1 + a_1 L + .. + a_n L^n)(1 + b_1 L^s + .. + b_m L^(m s)).
struct LagPattern {
  Int plain, seasonal, period;

  GPUTS_FN Int degree() const { return plain + seasonal * period; }
  GPUTS_FN Int count() const { return plain + seasonal; }

  // Visits, once and in rising order, each lag from 1 to `last` whose coefficient can be non-zero.
  template <class Visit>
  GPUTS_FN void for_each_lag(Int last, Visit visit) const {
    Int lag = 1;
    for (Int block = 0; block <= seasonal; ++block) {
      const Int end = smaller(block * period + plain, last);
      for (lag = larger(lag, block * period); lag <= end; ++lag) visit(lag);
    }
  }
};

// phi(L) = 1 - ar[0] L - .. and theta(L) = 1 + ma[0] L + .., with the seasonal factors multiplied
// in. Both are padded with zeros to `order` entries.
template <class V>
struct Arma {
  LagPattern ar_lags, ma_lags;
  Int order;
  Span<V> ar, ma;
};

// Maps n unbounded numbers, through partial autocorrelations tanh(u), onto the coefficients of a
// stationary polynomial (Jones 1980).
template <class V>
GPUTS_FN void constrain_stationary(Span<V> phi, Int n) {
  for (Int k = 0; k < n; ++k) {
    phi[k] = reciprocal(exp(phi[k] * 2.0) + 1.0) * -2.0 + 1.0;
    step_up<V>(phi, k);
  }
}

template <class V>
GPUTS_FN void multiply_factors(LagPattern lags, Span<V> plain, Span<V> seasonal, double sign,
                               Span<V> product, Int size) {
  fill_zero<V>(product, size);
  for (Int i = 0; i < lags.plain; ++i) product[i] = plain[i];
  for (Int j = 0; j < lags.seasonal; ++j) {
    const Span<V> block = product + ((j + 1) * lags.period - 1);
    const V factor = seasonal[j] * sign;
    block[0] = block[0] + seasonal[j];
    for (Int i = 0; i < lags.plain; ++i) block[i + 1] = mul_add(factor, plain[i], block[i + 1]);
  }
}

// Reads a model from `params` (ar, ma, seasonal ar, seasonal ma), with derivatives along the
// parameters from `first_direction` on. With `unconstrained`, the AR entries are the u above.
template <class V, class Args>
GPUTS_FN Arma<V> read_arma(const Args& a, Row<const double> params, bool unconstrained,
                           Int first_direction, Int least_order, Scratch& scratch) {
  const LagPattern ar_lags{a.p, a.seasonal_p, a.period}, ma_lags{a.q, a.seasonal_q, a.period};
  const Int order = larger(larger(ar_lags.degree(), ma_lags.degree()), least_order);
  const Arma<V> arma{ar_lags, ma_lags, order, scratch.take<V>(order), scratch.take<V>(order)};

  Scratch temporary = scratch;
  const Int count = ar_lags.count() + ma_lags.count();
  const Span<V> ar = temporary.take<V>(count), ma = ar + a.p;
  const Span<V> seasonal_ar = ma + a.q, seasonal_ma = seasonal_ar + a.seasonal_p;
  for (Int j = 0; j < count; ++j) set_variable(ar[j], params[j], j - first_direction);
  if (unconstrained) {
    constrain_stationary<V>(ar, a.p);
    constrain_stationary<V>(seasonal_ar, a.seasonal_p);
  }
  multiply_factors<V>(ar_lags, ar, seasonal_ar, -1.0, arma.ar, order);
  multiply_factors<V>(ma_lags, ma, seasonal_ma, 1.0, arma.ma, order);
  return arma;
}

// gamma(0 .. last) of phi(L) x = e, for last >= the degree: down to the partial autocorrelations
// and up again. NaN unless the polynomial is stationary with gamma(0) below `limit`.
template <class V>
GPUTS_FN void ar_autocovariance(const Arma<V>& arma, Span<V> acov, Int last, double limit,
                                Scratch scratch) {
  const Int p = arma.ar_lags.degree();
  const Span<V> phi = scratch.take<V>(p);
  for (Int j = 0; j < p; ++j) phi[j] = arma.ar[j];
  V variance(1.0);
  Mask stationary = true;
  for (Int n = p - 1; n >= 0; --n) {
    stationary = stationary && fabs(value_of(phi[n])) < 1.0;
    variance = variance * step_down<V>(phi, n);
  }
  acov[0] = variance * select(stationary && value_of(variance) < limit, 1.0, not_a_number());
  for (Int n = 0; n < p; ++n) {
    step_up<V>(phi, n);
    V sum(0.0);
    for (Int j = 0; j <= n; ++j) sum = mul_add(phi[j], acov[n - j], sum);
    acov[n + 1] = sum;
  }
  for (Int h = p + 1; h <= last; ++h) {
    V sum(0.0);
    arma.ar_lags.for_each_lag(p, [&](Int j) { sum = mul_add(arma.ar[j - 1], acov[h - j], sum); });
    acov[h] = sum;
  }
}

// gamma(0 .. last) of x = theta(L) e, for last >= the degree.
template <class V>
GPUTS_FN void ma_autocovariance(const Arma<V>& arma, Span<V> acov, Int last) {
  const Int q = arma.ma_lags.degree();
  fill_zero<V>(acov, last + 1);
  acov[0] = V(1.0);
  arma.ma_lags.for_each_lag(q, [&](Int i) {
    const V theta = arma.ma[i - 1];
    acov[i] = acov[i] + theta;
    arma.ma_lags.for_each_lag(
        i, [&](Int j) { acov[i - j] = mul_add(theta, arma.ma[j - 1], acov[i - j]); });
  });
}

// gamma(0 .. last) of the model, for last >= its order: the convolution of the two above.
template <class V>
GPUTS_COLD void arma_autocovariance(const Arma<V>& arma, Span<V> acov, Int last, double limit,
                                    Scratch scratch) {
  if (arma.ar_lags.degree() == 0) return ma_autocovariance(arma, acov, last);
  const Int q = arma.ma_lags.degree();
  const Span<V> of_ma = scratch.take<V>(q + 1), of_ar = scratch.take<V>(last + q + 1);
  ma_autocovariance(arma, of_ma, q);
  ar_autocovariance(arma, of_ar, last + q, limit, scratch);
  for (Int h = 0; h <= last; ++h) acov[h] = of_ma[0] * of_ar[h];
  for (Int j = 1; j <= q; ++j) {
    const Int into_season = j % arma.ma_lags.period;
    if (smaller(into_season, arma.ma_lags.period - into_season) > arma.ma_lags.plain) continue;
    const V weight = of_ma[j];
    for (Int h = 0; h <= last; ++h) {
      acov[h] = mul_add(weight, of_ar[h + j] + of_ar[larger(h - j, j - h)], acov[h]);
    }
  }
}

// Rounding errors grow with the AR part's variance. The optimiser stays below this, where it
// cannot mistake them for a better likelihood.
constexpr double kSearchVarianceLimit = 1e10;
