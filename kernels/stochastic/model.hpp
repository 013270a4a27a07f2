// y(t) = exp(h(t) / 2) e(t), h(t) = mu + phi (h(t - 1) - mu) + sigma n(t), with e and n standard
// normals and h stationary.
//
// The density of a return of exactly 0 would grow without limit as h falls. So a 0 stands for any
// return nearer to it than to the series' smallest other one, and its variance gains the `floor`
// with which its density has that interval's limit.
#pragma once

#include "core/members.hpp"

struct Squares {
  double floor, largest;

  GPUTS_FN Squares(const double* y, Int steps, double shrink) : floor(infinity()), largest(0.0) {
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      const double square = (y[t] * shrink) * (y[t] * shrink);
      if (square > 0.0 && square < floor) floor = square;
      if (square > largest) largest = square;
    }
    floor *= 0.15915494309189535;  // 1 / (2 pi)
  }
};

struct VolatilityModel {
  double mu, phi, sigma, spread, floor;  // The spread is h's stationary deviation.

  GPUTS_FN Real first(Real noise) const { return mul_add(spread, noise, mu); }

  GPUTS_FN Real next(Real h, Real noise) const {
    return mul_add(sigma, noise, mul_add(phi, h - mu, mu));
  }

  GPUTS_FN Real log_density(double y, Real h) const {
    if (y == 0.0) return -0.5 * (kLogTwoPi + log(exp(h) + floor));
    return -0.5 * mul_add(y * y, exp(-h), h + kLogTwoPi);
  }
};
