// The CPU's team: one thread on one series, with its SIMD lanes along the lag.
// cuda/team.hpp defines the same names for a block of threads.
#pragma once

#include "cpu/elementary.hpp"

// A strip is kStrip neighbouring entries of an array, held as one Real.
constexpr int kStrip = kLanes;

GPUTS_FN Real load_strip(const double* first) {
  Doubles values;
  __builtin_memcpy(&values, first, sizeof(values));
  return values;
}

GPUTS_FN void store_strip(double* first, Real strip) {
  __builtin_memcpy(first, &strip.lanes, sizeof(strip.lanes));
}

// The strip one entry earlier than `strip`, given the one before it.
GPUTS_FN Real shift_in(Real before, Real strip) {
#if GPUTS_LANES == 8
#define GPUTS_SHIFTED 7, 8, 9, 10, 11, 12, 13, 14
#elif GPUTS_LANES == 4
#define GPUTS_SHIFTED 3, 4, 5, 6
#else
#define GPUTS_SHIFTED 1, 2
#endif
#ifdef __clang__
  return __builtin_shufflevector(before.lanes, strip.lanes, GPUTS_SHIFTED);
#else
  return __builtin_shuffle(before.lanes, strip.lanes, Bits{GPUTS_SHIFTED});
#endif
}

GPUTS_FN double mul_add(double a, double b, double c) {
#if defined(__FMA__) || defined(__aarch64__)
  return __builtin_fma(a, b, c);
#else
  return a * b + c;
#endif
}
GPUTS_FN double mul_sub(double a, double b, double c) { return mul_add(-a, b, c); }
GPUTS_FN double log(double x) { return __builtin_log(x); }
GPUTS_FN double sqrt(double x) { return __builtin_sqrt(x); }
GPUTS_FN double fabs(double x) { return __builtin_fabs(x); }

struct Team {
  static constexpr Int rank = 0, size = 1;
  Scratch scratch;

  GPUTS_FN void sync() const {}
  // Memory that the whole team sees, in multiples of 8 doubles to keep strips aligned.
  GPUTS_FN double* take(Int count) { return scratch.take<double>((count + 7) / 8 * 8); }
};
