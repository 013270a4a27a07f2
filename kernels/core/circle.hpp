// The cosine and the sine, to about one unit in the last place, alike on every back end.
#pragma once

#include "core/real.hpp"

constexpr double kPi = 3.141592653589793;

// The nearest whole number, for |x| < 2^51.
GPUTS_FN Real nearest_whole(Real x) { return (x + 0x1.8p52) - 0x1.8p52; }

struct Rotation {
  Real cosine, sine;

  GPUTS_FN Rotation operator*(const Rotation& other) const {
    return {mul_sub(sine, other.sine, cosine * other.cosine),
            mul_add(cosine, other.sine, sine * other.cosine)};
  }
};

// The angle is in whole turns. What is left after the nearest quarter takes Taylor's series.
GPUTS_FN Rotation rotation_by(Real turns) {
  const Real within = turns - nearest_whole(turns);
  const Real quarters = nearest_whole(4.0 * within);
  const Real angle = 2.0 * kPi * (within - 0.25 * quarters);
  const Real square = angle * angle;
  double coefficient = 1.0 / 20922789888000.0;  // 1 / 16!
  Real cosine = coefficient, sine = coefficient / 17.0;
  GPUTS_UNROLL for (int n = 14; n >= 0; n -= 2) {
    sine = mul_sub(square, sine, coefficient *= n + 2);
    cosine = mul_sub(square, cosine, coefficient *= n + 1);
  }
  const Real along = 1.0 - fabs(quarters);
  const Real across = select(fabs(quarters) == 1.0, quarters, 0.0);
  return Rotation{cosine, sine * angle} * Rotation{along, across};
}
