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
    GPUTS_ROLLED for (Int block = 0; block <= seasonal; ++block) {
      const Int end = smaller(block * period + plain, last);
      GPUTS_ROLLED for (lag = larger(lag, block * period); lag <= end; ++lag) visit(lag);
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
GPUTS_COLD void constrain_stationary(Span<V> phi, Int n) {
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
    phi[k] = reciprocal(exp(phi[k] * 2.0) + 1.0) * -2.0 + 1.0;
    step_up<V>(phi, k);
  }
}

template <class V>
GPUTS_COLD void multiply_factors(LagPattern lags, Span<V> plain, Span<V> seasonal, double sign,
                                 Span<V> product, Int size) {
  fill_zero<V>(product, size);
  GPUTS_ROLLED for (Int i = 0; i < lags.plain; ++i) product[i] = plain[i];
  GPUTS_ROLLED for (Int j = 0; j < lags.seasonal; ++j) {
    const Span<V> block = product + ((j + 1) * lags.period - 1);
    const V factor = seasonal[j] * sign;
    block[0] = block[0] + seasonal[j];
    GPUTS_ROLLED for (Int i = 0; i < lags.plain; ++i) block[i + 1] =
        mul_add(factor, plain[i], block[i + 1]);
  }
}

template <class V>
struct Factors {
  Span<V> ar, ma, seasonal_ar, seasonal_ma;
};

// Reads the four factors from `params`, with derivatives along the parameters from
// `first_direction` on. With `unconstrained`, the AR entries are the u above.
template <class V, class Orders, class Params>
GPUTS_FN Factors<V> read_factors(const Orders& a, Params params, bool unconstrained,
                                 Int first_direction, Scratch& scratch) {
  const Int count = a.p + a.q + a.seasonal_p + a.seasonal_q;
  const Span<V> all = scratch.take<V>(count);
  const Factors<V> factors{all, all + a.p, all + (a.p + a.q), all + (count - a.seasonal_q)};
  GPUTS_ROLLED for (Int j = 0; j < count; ++j) all[j] = variable<V>(params[j], j - first_direction);
  if (unconstrained) {
    constrain_stationary<V>(factors.ar, a.p);
    constrain_stationary<V>(factors.seasonal_ar, a.seasonal_p);
  }
  return factors;
}

// The same, multiplied out.
template <class V, class Orders, class Params>
GPUTS_FN Arma<V> read_arma(const Orders& a, Params params, bool unconstrained, Int first_direction,
                           Int least_order, Scratch& scratch) {
  const LagPattern ar_lags{a.p, a.seasonal_p, a.period}, ma_lags{a.q, a.seasonal_q, a.period};
  const Int order = larger(larger(ar_lags.degree(), ma_lags.degree()), least_order);
  const Arma<V> arma{ar_lags, ma_lags, order, scratch.take<V>(order), scratch.take<V>(order)};
  Scratch temporary = scratch;
  const Factors<V> factors = read_factors<V>(a, params, unconstrained, first_direction, temporary);
  multiply_factors<V>(ar_lags, factors.ar, factors.seasonal_ar, -1.0, arma.ar, order);
  multiply_factors<V>(ma_lags, factors.ma, factors.seasonal_ma, 1.0, arma.ma, order);
  return arma;
}

// Solves gamma(h) - sum of phi(j) gamma(h - j) = forcing(h) for h = 0 .. last, in place, with
// last >= the degree: down to the partial autocorrelations and up again (Tunnicliffe Wilson 1979).
// For phi(L) y = x, forcing(h) = cov(x(t + h), y(t)). NaN unless the polynomial is stationary and
// magnifies white noise by less than `limit`.
template <class V>
GPUTS_FN void ar_autocovariance(const Arma<V>& arma, Span<V> acov, Int last, double limit,
                                Scratch scratch) {
  const Int p = arma.ar_lags.degree();
  const Span<V> phi = scratch.take<V>(p);
  GPUTS_ROLLED for (Int j = 0; j < p; ++j) phi[j] = arma.ar[j];
  Real magnification = 1.0;
  GPUTS_ROLLED for (Int n = p; n > 0; --n) {
    const Reflection<V> reflect = step_down<V>(phi, n - 1);
    magnification *= select(reflect.growth() > 0.0, reflect.growth(), not_a_number());
    const V last_equation = acov[n];
    reflect(acov, n + 1);
    acov[n] = last_equation;
  }
  acov[0] = acov[0] * select(magnification < limit, 1.0, not_a_number());
  GPUTS_ROLLED for (Int n = 0; n < p; ++n) {
    step_up<V>(phi, n);
    V sum = acov[n + 1];
    GPUTS_ROLLED for (Int j = 0; j <= n; ++j) sum = mul_add(phi[j], acov[n - j], sum);
    acov[n + 1] = sum;
  }
  GPUTS_ROLLED for (Int h = p + 1; h <= last; ++h) {
    V sum = acov[h];
    arma.ar_lags.for_each_lag(p, [&](Int j) { sum = mul_add(arma.ar[j - 1], acov[h - j], sum); });
    acov[h] = sum;
  }
}

template <class V>
GPUTS_FN void white_forcing(Span<V> forcing, Int last) {
  fill_zero<V>(forcing, last + 1);
  forcing[0] = V(1.0);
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

// gamma(0 .. last) of theta(L) y, from those of y up to last + the degree.
template <class V>
GPUTS_FN void convolve_with_ma(const Arma<V>& arma, Span<V> of_ar, Span<V> acov, Int last,
                               Scratch scratch) {
  const Int q = arma.ma_lags.degree();
  const Span<V> of_ma = scratch.take<V>(q + 1);
  ma_autocovariance(arma, of_ma, q);
  GPUTS_ROLLED for (Int h = 0; h <= last; ++h) acov[h] = of_ma[0] * of_ar[h];
  GPUTS_ROLLED for (Int j = 1; j <= q; ++j) {
    const Int into_season = j % arma.ma_lags.period;
    if (smaller(into_season, arma.ma_lags.period - into_season) > arma.ma_lags.plain) continue;
    const V weight = of_ma[j];
    GPUTS_ROLLED for (Int h = 0; h <= last; ++h) {
      acov[h] = mul_add(weight, of_ar[h + j] + of_ar[larger(h - j, j - h)], acov[h]);
    }
  }
}

// gamma(0 .. last) of the model, for last >= its order.
template <class V>
GPUTS_COLD void arma_autocovariance(const Arma<V>& arma, Span<V> acov, Int last, double limit,
                                    Scratch scratch) {
  if (arma.ar_lags.degree() == 0) return ma_autocovariance(arma, acov, last);
  const Int reach = last + arma.ma_lags.degree();
  const Span<V> of_ar = scratch.take<V>(reach + 1);
  white_forcing<V>(of_ar, reach);
  ar_autocovariance(arma, of_ar, reach, limit, scratch);
  convolve_with_ma(arma, of_ar, acov, last, scratch);
}

// For a filter whose innovations are not wanted.
struct NoSink {
  GPUTS_FN void add(Int, Real, Real, Real, Mask) const {}
};

// Rounding errors grow with the AR part's variance. The optimiser stays below this, where it
// cannot mistake them for a better likelihood.
constexpr double kSearchVarianceLimit = 1e9;
