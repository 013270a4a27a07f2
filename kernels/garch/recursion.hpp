// x(t) = omega + sum alpha(i) size(t - i) + sum gamma(i) sign(t - i) + sum beta(i) x(t - i).
// GARCH and GJR: x is the variance h, size = e^2, and sign = e^2 where e < 0.
// EGARCH: x = log h, size = |z| - sqrt(2 / pi) and sign = z, for z = e / sqrt(h).
// Before the sample, and for a missing e, size and sign take their expected values.
// kLags is the longest lag where that is a constant, else 0.
#pragma once

#include "core/dual.hpp"

constexpr double kMeanAbsoluteNormal = 0.7978845608028654;

template <class V, int kExponential, int kLags>
struct Volatility {
  const Int reach;
  const bool asymmetric;
  V omega;
  Vector<V, kLags> alpha, gamma, beta, size, sign, past;

  GPUTS_FN Int lags() const { return kLags ? kLags : reach; }

  // Reads omega, alpha, gamma and beta from position `next` of the parameters on.
  template <class Args>
  GPUTS_FN Volatility(const Args& a, Row<const double> params, Int next, Int first_direction,
                      const V& start, Scratch& scratch)
      : reach(larger(larger(a.p, a.o), larger(a.q, 1))),
        asymmetric(a.o > 0),
        alpha(scratch, reach),
        gamma(scratch, reach),
        beta(scratch, reach),
        size(scratch, reach),
        sign(scratch, reach),
        past(scratch, reach) {
    const auto read = [&](Int position, bool present) {
      return present ? variable<V>(params[position], position - first_direction) : V(0.0);
    };
    omega = read(next, true);
    for (Int i = 0; i < lags(); ++i) {
      alpha[i] = read(next + 1 + i, i < a.p);
      gamma[i] = read(next + 1 + a.p + i, i < a.o);
      beta[i] = read(next + 1 + a.p + a.o + i, i < a.q);
      past[i] = start;
      size[i] = kExponential ? V(0.0) : start;
      sign[i] = size[i] * 0.5;
    }
  }

  GPUTS_FN V next() {
    V x = omega;
    for (Int i = 0; i < lags(); ++i) {
      x = mul_add(alpha[i], size[i], x);
      if (asymmetric) x = mul_add(gamma[i], sign[i], x);
      x = mul_add(beta[i], past[i], x);
    }
    return x;
  }

  // `shock` is e for GARCH and z for EGARCH.
  template <bool kGaps>
  GPUTS_FN void push(const V& x, const V& shock, Mask observed) {
    for (Int i = lags() - 1; i > 0; --i) {
      size[i] = size[i - 1];
      sign[i] = sign[i - 1];
      past[i] = past[i - 1];
    }
    const Mask falls = value_of(shock) < 0.0;
    past[0] = x;
    size[0] =
        kExponential ? shock * select(falls, -1.0, 1.0) + -kMeanAbsoluteNormal : shock * shock;
    if (asymmetric) sign[0] = kExponential ? shock : size[0] * select(falls, 1.0, 0.0);
    if (!kGaps) return;
    const V expected = kExponential ? V(0.0) : x;
    size[0] = select(observed, size[0], expected);
    sign[0] = select(observed, sign[0], expected * 0.5);
  }
};
