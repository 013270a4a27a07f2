// log and exp across SIMD lanes, to about one unit in the last place. CUDA has its own.
#pragma once

#include "cpu/lanes.hpp"

// log 2 in two parts; the first has enough trailing zeros that its integer multiples are exact.
constexpr double kLog2High = 0x1.62e42fee00000p-1;
constexpr double kLog2Low = 0x1.a39ef35793c76p-33;
// Adding this leaves a double's nearest integer in the low bits of the sum.
constexpr double kRounder = 0x1.8p52;

// x = 2^e m with m in [1/sqrt 2, sqrt 2), and log m = 2 atanh((m - 1) / (m + 1)).
GPUTS_FN Real log(Real x) {
  typedef unsigned long long Unsigned __attribute__((vector_size(8 * kLanes)));
  const Mask subnormal = x < 0x1p-1022;
  const Unsigned bits = (Unsigned)select(subnormal, x * 0x1p64, x).lanes;
  Real exponent = Real((Doubles)((bits >> 52) | 0x4330000000000000)) - (0x1p52 + 1023);
  Real mantissa = (Doubles)((bits & 0x000fffffffffffff) | 0x3ff0000000000000);
  const Mask high = mantissa > 1.4142135623730951;
  mantissa = select(high, mantissa * 0.5, mantissa);
  exponent += select(high, 1.0, 0.0) - select(subnormal, 64.0, 0.0);

  const Real s = (mantissa - 1.0) / (mantissa + 1.0), square = s * s;
  Real series = 2.0 / 21;
  GPUTS_UNROLL for (int n = 19; n > 1; n -= 2) series = mul_add(series, square, 2.0 / n);
  const Real small = mul_add(s * square, series, exponent * kLog2Low);
  const Real result = mul_add(exponent, kLog2High, mul_add(s, 2.0, small));
  const Real special = select(x == 0.0, -infinity(), select(x > 0.0, x, not_a_number()));
  return select(x > 0.0 && x < infinity(), result, special);
}

// x = n log 2 + r with |r| <= log 2 / 2, and exp r by its Taylor series. Subnormals become 0.
// One series is a long chain of steps that wait for each other, so several are taken side by side.
template <int kCount>
GPUTS_FN void exp_each(Real (&x)[kCount]) {
  Real rounded[kCount], r[kCount], series[kCount];
  double coefficient = 1.0 / 6227020800.0;
  GPUTS_UNROLL for (int j = 0; j < kCount; ++j) {
    rounded[j] = mul_add(x[j], 1.4426950408889634, kRounder);
    const Real n = rounded[j] - kRounder;
    r[j] = mul_add(n, -kLog2Low, mul_add(n, -kLog2High, x[j]));
    series[j] = coefficient;
  }
  GPUTS_UNROLL for (int k = 13; k > 0; --k) {
    coefficient = k > 2 ? coefficient * k : 1.0;
    GPUTS_UNROLL for (int j = 0; j < kCount; ++j) series[j] = mul_add(series[j], r[j], coefficient);
  }
  GPUTS_UNROLL for (int j = 0; j < kCount; ++j) {
    const Real half_power = (Doubles)((((Bits)rounded[j].lanes + 1022) & 0x7ff) << 52);
    const Real result = series[j] * 2.0 * half_power;
    x[j] = select(x[j] > 709.782712893384, infinity(), select(x[j] < -707.7, 0.0, result));
  }
}

GPUTS_FN Real exp(Real x) {
  Real alone[1] = {x};
  exp_each(alone);
  return alone[0];
}
