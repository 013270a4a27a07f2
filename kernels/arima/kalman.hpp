// Innovations of an ARIMA series with gaps, by the Kalman filter with an exact diffuse start
// (Durbin and Koopman 2012, section 5.2), in O(r^2) a step.
//
// The state holds the forecasts y(t + j | t), j < r = max(p + d, q + 1), where d is the degree of
// the differencing polynomial. It moves by a shift, and its last entry follows the product of the
// AR and differencing polynomials. The first d values of y are diffuse: the state is
// mean + A x + noise with x flat. mean, psi: (r); covariance: lower triangle of (r, r); A: (r, d).
#pragma once

#include "arima/differencing.hpp"

template <class V>
struct DiffuseKalman {
  // A involves only the integer differencing coefficients and the pattern of gaps, so this
  // threshold on |A[0]|^2 does not depend on the data's scale or on the parameters.
  static constexpr double kRankTolerance = 1e-11;

  LagPattern ar_lags, integrated_lags;
  Differencing differences;
  Int d, r;
  Span<V> ar, psi, mean, covariance, column, along;
  Span<Real> flat, flat_column, flat_head;
  Real unresolved, diffuse_logdet = 0.0;

  GPUTS_FN decltype(auto) entry(Int i, Int j) const { return covariance[i * (i + 1) / 2 + j]; }
  GPUTS_FN decltype(auto) either(Int i, Int j) const { return entry(larger(i, j), smaller(i, j)); }

  GPUTS_FN DiffuseKalman(const Arma<V>& arma, const Differencing& differencing, double limit,
                         Scratch& scratch)
      : ar_lags(arma.ar_lags),
        integrated_lags(differencing.times(arma.ar_lags)),
        differences(differencing),
        d(differencing.lags.degree()),
        r(larger(integrated_lags.degree(), arma.ma_lags.degree() + 1)),
        unresolved(double(d)) {
    ar = scratch.take<V>(r);
    psi = scratch.take<V>(r);
    mean = scratch.take<V>(r);
    column = scratch.take<V>(r);
    along = scratch.take<V>(r);
    covariance = scratch.take<V>(r * (r + 1) / 2);
    flat = scratch.take<Real>(r * d);
    flat_column = scratch.take<Real>(r);
    flat_head = scratch.take<Real>(d);
    fill_zero<V>(mean, r);
    start_stationary(arma, limit, scratch);
    integrate(arma);
  }

  // The state covariance and the psi weights of the differenced series.
  GPUTS_FN void start_stationary(const Arma<V>& arma, double limit, Scratch scratch) {
    const Span<V> acov = scratch.take<V>(r + 1);
    arma_autocovariance(arma, acov, r, limit, scratch);
    for (Int i = 0; i < r; ++i) {
      V weight = i == 0 ? V(1.0) : i <= arma.order ? arma.ma[i - 1] : V(0.0);
      ar_lags.for_each_lag(i, [&](Int j) { weight = mul_add(arma.ar[j - 1], psi[i - j], weight); });
      psi[i] = weight;
      entry(i, 0) = acov[i];
      for (Int j = 1; j <= i; ++j)
        entry(i, j) = mul_sub(psi[i - 1], psi[j - 1], entry(i - 1, j - 1));
    }
  }

  // From the differenced series to its levels.
  GPUTS_FN void integrate(const Arma<V>& arma) {
    fill_zero<V>(ar, r);
    ar_lags.for_each_lag(r, [&](Int j) { ar[j - 1] = arma.ar[j - 1]; });
    differences.for_each_term(d, [&](Int lag, Real c) {
      ar[lag - 1] = ar[lag - 1] + c;
      ar_lags.for_each_lag(
          r, [&](Int j) { ar[lag + j - 1] = mul_sub(arma.ar[j - 1], c, ar[lag + j - 1]); });
    });
    for (Int i = 0; i < r; ++i) {
      for (Int k = 0; k < d; ++k) flat[i * d + k] = i == k ? 1.0 : 0.0;
      differences.for_each_term(i, [&](Int lag, Real c) {
        psi[i] = mul_add(psi[i - lag], c, psi[i]);
        for (Int k = 0; k < (i < d ? 0 : d); ++k) {
          flat[i * d + k] = mul_add(flat[(i - lag) * d + k], c, flat[i * d + k]);
        }
        // Add c times entry i - lag of the state to entry i, in the covariance's row and column.
        const V cross = entry(i, i - lag);
        for (Int j = 0; j < r; ++j) either(i, j) = mul_add(either(i - lag, j), c, either(i, j));
        entry(i, i) = mul_add(cross, c, entry(i, i));
      });
    }
  }

  // Where an observation meets the flat part, it fixes one direction of x and says nothing about
  // the parameters. Sets flat_column to that update's gain, and returns those lanes.
  GPUTS_FN Mask resolve(Mask observed, Mask& undetermined) {
    Real norm = 0.0;
    for (Int k = 0; k < d; ++k) {
      flat_head[k] = flat[k];
      norm = mul_add(flat[k], flat[k], norm);
    }
    undetermined = unresolved > 0.0 && norm > kRankTolerance;
    const Mask diffuse = observed && undetermined;
    const Real inverse = select(diffuse, 1.0 / norm, 0.0);
    for (Int i = 0; i < r; ++i) {
      Real sum = 0.0;
      for (Int k = 0; k < d; ++k) sum = mul_add(flat[i * d + k], flat_head[k], sum);
      const Real gain = flat_column[i] = sum * inverse;
      for (Int k = 0; k < d; ++k) flat[i * d + k] = mul_sub(gain, flat_head[k], flat[i * d + k]);
    }
    for (Int k = 0; k < d; ++k) flat_head[k] = 0.0;
    differences.for_each_term(d, [&](Int lag, Real c) {
      for (Int k = 0; k < d; ++k) flat_head[k] = mul_add(flat[(r - lag) * d + k], c, flat_head[k]);
    });
    for (Int k = 0; k < (r - 1) * d; ++k) flat[k] = flat[k + d];
    for (Int k = 0; k < d; ++k) flat[(r - 1) * d + k] = flat_head[k];
    unresolved -= select(diffuse, 1.0, 0.0);
    diffuse_logdet += log(select(diffuse, norm, 1.0));
    return diffuse;
  }

  // With g the diffuse gain and m the covariance's first column: P += g g' F - g m' - m g'.
  GPUTS_FN void update_diffuse(const V& error) {
    for (Int i = 0; i < r; ++i) along[i] = mul_sub(column[0], flat_column[i] * 0.5, column[i]);
    for (Int i = 0; i < r; ++i) {
      mean[i] = mul_add(error, flat_column[i], mean[i]);
      for (Int j = 0; j <= i; ++j) {
        entry(i, j) =
            mul_sub(along[i], flat_column[j], mul_sub(along[j], flat_column[i], entry(i, j)));
      }
    }
  }

  // The usual update, P -= m m' / F with 1 / F = 0 for a gap, and the transition, in one pass.
  GPUTS_FN void update_and_advance(const V& error, const V& precision) {
    V next_mean(0.0), reach(0.0);
    for (Int i = 0; i < r; ++i) {
      mean[i] = mul_add(column[i] * precision, error, mean[i]);
      along[i] = V(0.0);
    }
    integrated_lags.for_each_lag(r, [&](Int lag) {
      const V c = ar[lag - 1];
      next_mean = mul_add(c, mean[r - lag], next_mean);
      reach = mul_add(c, column[r - lag], reach);
      for (Int j = 0; j < r; ++j) along[j] = mul_add(c, either(r - lag, j), along[j]);
    });
    reach = reach * precision;
    for (Int j = 0; j < r; ++j) along[j] = mul_sub(reach, column[j], along[j]);
    V corner(0.0);
    integrated_lags.for_each_lag(
        r, [&](Int lag) { corner = mul_add(ar[lag - 1], along[r - lag], corner); });

    for (Int i = 0; i + 1 < r; ++i) {
      const V gain = column[i + 1] * precision, shock = psi[i];
      const Span<V> to = covariance + i * (i + 1) / 2, from = to + (i + 2);
      for (Int j = 0; j <= i; ++j) {
        to[j] = mul_add(shock, psi[j], mul_sub(gain, column[j + 1], from[j]));
      }
      mean[i] = mean[i + 1];
    }
    for (Int j = 0; j + 1 < r; ++j) entry(r - 1, j) = mul_add(psi[r - 1], psi[j], along[j + 1]);
    entry(r - 1, r - 1) = mul_add(psi[r - 1], psi[r - 1], corner);
    mean[r - 1] = next_mean;
  }

  // Takes the next value, NaN for a gap. Returns the lanes where it was not yet predictable.
  template <class Sink>
  GPUTS_FN Mask step(Int t, const V& y, Sink& sink) {
    const Mask observed = is_finite(value_of(y));
    const V error = select(observed, y - mean[0], V(0.0));
    for (Int i = 0; i < r; ++i) column[i] = entry(i, 0);
    Mask diffuse = false, undetermined = false;
    if (any(unresolved > 0.0)) diffuse = resolve(observed, undetermined);
    if (any(diffuse)) update_diffuse(error);
    const Mask counted = observed && !diffuse;
    const V precision = select(counted, reciprocal(column[0]), V(0.0));
    sink.add(t, error, column[0], value_of(precision), counted);
    update_and_advance(error, precision);
    return undetermined;
  }

  template <class Series, class Sink>
  GPUTS_FN void run(const Series& series, Real length, Sink& sink) {
    const Int steps = longest(length);
    for (Int t = 0; t < steps; ++t) step(t, series(t), sink);
  }
};
