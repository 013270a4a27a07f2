// Spectra S = 2 pi f at unit scale, as factor x exp(exponent), so that neither part needs a
// logarithm at each frequency. A grid (7, F) holds, for each frequency w, the rows named below.
#pragma once

#include "arima/polynomials.hpp"
#include "core/gamma.hpp"

enum Family { kArma, kArfima, kFgn, kTabulated };
// kLogSine is log(2 sin(w / 2)); kWeight is how many of the Fourier frequencies w stands for.
enum GridRow { kFrequency, kCos, kSin, kSeasonalCos, kSeasonalSin, kLogSine, kWeight };

template <class V>
struct Density {
  V factor, exponent;
};

// The one grid that all series share, or if that is null each series' own.
struct Grid {
  const double* shared;
  Row<const double> own;
  Int stride;
};

struct Frequency {
  const Grid& grid;
  Int position;
  GPUTS_FN Real operator[](GridRow row) const {
    const Int entry = row * grid.stride + position;
    return grid.shared ? Real(grid.shared[entry]) : grid.own[entry];
  }
};

// |1 + sign (c[0] z + c[1] z^2 + ..)|^2 at z = cosine + i sine.
template <class V>
GPUTS_FN V squared_gain(Span<V> c, Int n, double sign, Real cosine, Real sine) {
  V real(1.0), imaginary(0.0);
  Real x = sign, y = 0.0;
  for (Int j = 0; j < n; ++j) {
    const Real turned = x * cosine - y * sine;
    y = x * sine + y * cosine;
    x = turned;
    real = mul_add(c[j], x, real);
    imaginary = mul_add(c[j], y, imaginary);
  }
  return mul_add(real, real, imaginary * imaginary);
}

// S = |theta Theta|^2 / |phi Phi|^2, times (2 sin(w / 2))^(-2d) for ARFIMA, whose d comes first.
template <class V, int Kind>
struct Spectrum {
  static constexpr bool kHasExponent = Kind == kArfima;
  Int p, q, seasonal_p, seasonal_q;
  Factors<V> factors;
  V d;

  template <class Args, class Params>
  GPUTS_FN Spectrum(const Args& a, Params params, bool unconstrained, const Index&, Int first,
                    Scratch& scratch)
      : p(a.p),
        q(a.q),
        seasonal_p(a.seasonal_p),
        seasonal_q(a.seasonal_q),
        factors(read_factors<V>(a, params.from(kHasExponent), unconstrained, first - kHasExponent,
                                scratch)) {
    d = variable<V>(kHasExponent ? params[0] : Real(0.0), -first);
  }

  // Whether the variance of the AR and fractional parts, roughly, is within the search's limit.
  // Whittle's likelihood has no barrier of its own, and past the limit nothing can be forecast.
  GPUTS_FN Mask is_within_limit(Span<Real> params) const {
    Real growth = 1.0, at_zero = 1.0;
    for (Int j = 0; j < p + seasonal_p; ++j) {
      const Real e = exp(2.0 * params[kHasExponent + j + (j < p ? 0 : q)]);
      growth *= 0.25 * (e + 2.0 + 1.0 / e);
      if (j < p) at_zero -= value_of(factors.ar[j]);
    }
    const Mask long_memory = value_of(d) > 0.0;
    const Real of_pole = 1.0 / (at_zero * at_zero * (1.0 - 2.0 * value_of(d)));
    return maximum(growth, select(long_memory, of_pole, 0.0)) < kSearchVarianceLimit;
  }

  GPUTS_FN bool has_factor() const { return p + q + seasonal_p + seasonal_q > 0; }

  GPUTS_FN Density<V> operator()(Frequency w, Int) const {
    const V exponent = kHasExponent ? d * (-2.0 * w[kLogSine]) : V(0.0);
    V factor(1.0);
    if (q) factor = squared_gain<V>(factors.ma, q, 1.0, w[kCos], w[kSin]);
    if (p) factor = factor * reciprocal(squared_gain<V>(factors.ar, p, -1.0, w[kCos], w[kSin]));
    if (seasonal_p + seasonal_q == 0) return {factor, exponent};
    const Real cosine = w[kSeasonalCos], sine = w[kSeasonalSin];
    if (seasonal_q)
      factor = factor * squared_gain<V>(factors.seasonal_ma, seasonal_q, 1.0, cosine, sine);
    if (seasonal_p)
      factor =
          factor * reciprocal(squared_gain<V>(factors.seasonal_ar, seasonal_p, -1.0, cosine, sine));
    return {factor, exponent};
  }
};

// Fractional Gaussian noise of unit variance, with s = 2H + 1:
//   S = sin(pi H) Gamma(s) (2 sin(w / 2))^2 x sum over all k of |w + 2 pi k|^(-s),
// summed directly for |k| <= 5 and by the Euler-Maclaurin formula beyond.
template <class V>
struct Spectrum<V, kFgn> {
  static constexpr bool kHasExponent = true;
  static constexpr int kDirect = 5, kCorrections = 7;
  static constexpr double kTwoPi = 6.283185307179586, kLogPi = 1.1447298858494002;
  V s, log_constant, integral;
  Span<V> corrections;

  template <class Args, class Params>
  GPUTS_FN Spectrum(const Args&, Params params, bool, const Index&, Int first, Scratch& scratch)
      : corrections(scratch.take<V>(kCorrections)) {
    V hurst = variable<V>(params[0], -first);
    s = hurst * 2.0 + 1.0;
    log_constant = log_gamma(s) - log_gamma(hurst) - log_gamma(-hurst + 1.0) + kLogPi;
    integral = reciprocal(hurst * 2.0);
    // The Bernoulli numbers B(2j) over (2j)!, times s (s + 1) .. (s + 2j - 2).
    const double bernoulli[] = {1.0 / 12,         -1.0 / 720,     1.0 / 30240,
                                -1.0 / 1209600,   1.0 / 47900160, -691.0 / 1307674368000,
                                1.0 / 74724249600};
    V rising = s;
    GPUTS_UNROLL for (int j = 0; j < kCorrections; ++j) {
      corrections[j] = rising * bernoulli[j];
      rising = rising * (s + (2.0 * j + 1)) * (s + (2.0 * j + 2));
    }
  }

  GPUTS_FN bool has_factor() const { return true; }

  GPUTS_FN Density<V> operator()(Frequency w, Int) const {
    const auto power = [&](Real x) { return exp(s * -log(x)); };
    V sum = power(w[kFrequency]);
    for (double side = -1; side < 2; side += 2) {
      for (int k = 1; k <= kDirect; ++k) sum = sum + power(kTwoPi * k + side * w[kFrequency]);
      const Real n = kDirect + 1.0 + side * w[kFrequency] / kTwoPi;
      V series(0.0);
      for (int j = kCorrections - 1; j >= 0; --j)
        series = series * (1.0 / (n * n)) + corrections[j];
      sum = mul_add(power(kTwoPi * n), integral * n + series * (1.0 / n) + 0.5, sum);
    }
    return {sum, log_constant + 2.0 * w[kLogSine]};
  }
};

// Given, with its derivatives, for each item: table is (A, P + 1, F).
template <int D>
struct Spectrum<Dual<D>, kTabulated> {
  static constexpr bool kHasExponent = false;
  Row<const double> table;
  Int first, directions, stride;

  template <class Args, class Params>
  GPUTS_FN Spectrum(const Args& a, Params, bool, const Index& item, Int first_direction, Scratch&)
      : table(a.table[item]), first(first_direction), directions(a.P), stride(a.F) {}

  GPUTS_FN bool has_factor() const { return true; }

  GPUTS_FN Density<Dual<D>> operator()(Frequency, Int j) const {
    const auto slope = [&](int d) {
      return first + d < directions ? table[(first + d + 1) * stride + j] : Real(0.0);
    };
    return {make_dual<D>(select(table[j] > 0.0, table[j], not_a_number()), slope), Dual<D>(0.0)};
  }
};
