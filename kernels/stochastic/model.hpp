// y(t) = exp(h(t) / 2) e(t), h(t) = mu + phi (h(t - 1) - mu) + sigma n(t), with e and n standard
// normals and h stationary.
//
// The density of a return of exactly 0 would grow without limit as h falls. So a 0 stands for any
// return nearer to it than to the series' smallest other one, and its variance gains the `floor`
// with which its density has that interval's limit.
#pragma once

#include "core/several.hpp"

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

  GPUTS_FN Several first(const Several& noise) const { return mul_add(spread, noise, mu); }

  GPUTS_FN Several next(const Several& h, const Several& noise) const {
    return mul_add(sigma, noise, mul_add(phi, h - mu, mu));
  }

  GPUTS_FN Several log_density(double y, const Several& h) const {
    if (y == 0.0) return -0.5 * (kLogTwoPi + log(exp(h) + floor));
    return mul_add(-0.5 * y * y, exp(0.0 - h), mul_add(-0.5, h, -0.5 * kLogTwoPi));
  }
};
