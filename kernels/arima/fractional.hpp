// What (1 - L)^d x = e puts into the autocovariances of phi(L) y = x: the covariances
//   forcing(h) = cov(x(t + h), y(t)) = sum over j of psi(j) g(h + j),
// with g the autocovariances of x (Hosking 1981) and psi the weights of 1 / phi.
//
// The sum converges as slowly as the AR roots allow, and closed forms need distinct roots. But
// g(h) is proportional to the integral of exp(-(h + d) t) (1 - exp(-t))^(-2d) over t > 0, so
// forcing(h) is the same integral with 1 / phi(exp(-t)) in it. That has no pole within pi / 2 of
// the real axis of log t, wherever the roots are, so the trapezoidal rule in log t is exact to
// rounding. It gives p values past the last lag; the AR recursion, run backwards, gives the rest.
#pragma once

#include "arima/polynomials.hpp"
#include "core/gamma.hpp"

// nodes: (3, count) holding t, exp(-t) and log(1 - exp(-t)), for t rising by the factor exp(step).
struct Quadrature {
  const double* nodes;
  Int count;
  double step;
};

// forcing(0 .. last), in a span of last + 1 + p entries.
template <class V>
GPUTS_FN void fractional_forcing(const Arma<V>& arma, const V& d, Quadrature rule, Span<V> forcing,
                                 Int last) {
  const Int p = arma.ar_lags.degree();
  V g = exp(log_gamma(d * -2.0 + 1.0) - log_gamma(-d + 1.0) * 2.0);
  for (Int h = 0; h <= last; ++h) {
    forcing[h] = g;
    g = g * (d + double(h)) * reciprocal(-d + double(h + 1));
  }
  if (p == 0) return;

  const Span<V> beyond = forcing + (last + 1);
  fill_zero<V>(beyond, p);
  V total(0.0);
  for (Int node = 0; node < rule.count; ++node) {
    const double t = rule.nodes[node], x = rule.nodes[rule.count + node];
    const double log_rest = rule.nodes[2 * rule.count + node];
    V weight = exp(d * (-t - 2.0 * log_rest) + -t * double(last + 1)) * t;
    // Below the first node the terms form a geometric series.
    if (node == 0) weight = weight * reciprocal(-exp((d * 2.0 + -1.0) * rule.step) + 1.0);
    V phi(0.0);
    for (Int j = p - 1; j >= 0; --j) phi = (phi + arma.ar[j]) * x;
    total = total + weight;
    V term = weight * reciprocal(-phi + 1.0);
    for (Int j = 0; j < p; ++j, term = term * x) beyond[j] = beyond[j] + term;
  }
  const V factor = g * reciprocal(total);
  for (Int j = 0; j < p; ++j) beyond[j] = beyond[j] * factor;
  for (Int h = last; h >= 0; --h) {
    for (Int j = 0; j < p; ++j) forcing[h] = mul_add(arma.ar[j], forcing[h + 1 + j], forcing[h]);
  }
}
