// The CPU's team: one thread on one series, with its SIMD lanes along the lag.
// cuda/team.hpp defines the same names for a block of threads.
#pragma once

#include "cpu/elementary.hpp"

// A strip is kStrip neighbouring entries of an array, held as one Real.
constexpr int kStrip = kLanes;

// Unlike a memcpy, a store of this type is known to leave pointers and sizes as they were.
typedef double Unaligned __attribute__((vector_size(8 * kLanes), aligned(8)));

GPUTS_FN Real load_strip(const double* first) { return Doubles(*(const Unaligned*)first); }

GPUTS_FN void store_strip(double* first, Real strip) { *(Unaligned*)first = strip.lanes; }

GPUTS_FN Real load_every_other(const double* first) {
  Doubles values = {};
  GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) values[l] = first[2 * l];
  return values;
}

GPUTS_FN double first_of(Real strip) { return strip.lanes[0]; }

// The strip one entry earlier than `strip`. `carry` brings its first entry from the call on the
// strip before, and takes this one's last to the next.
GPUTS_FN Real shift_in(Real& carry, Real strip) {
#if GPUTS_LANES == 8
#define GPUTS_ROTATE 7, 0, 1, 2, 3, 4, 5, 6
#define GPUTS_BLEND 0, 9, 10, 11, 12, 13, 14, 15
#elif GPUTS_LANES == 4
#define GPUTS_ROTATE 3, 0, 1, 2
#define GPUTS_BLEND 0, 5, 6, 7
#else
#define GPUTS_ROTATE 1, 0
#define GPUTS_BLEND 0, 3
#endif
#ifdef __clang__
#define GPUTS_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define GPUTS_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Bits{__VA_ARGS__})
#endif
  const Doubles before = carry.lanes;
  carry = GPUTS_SHUFFLE(strip.lanes, strip.lanes, GPUTS_ROTATE);
  return GPUTS_SHUFFLE(before, carry.lanes, GPUTS_BLEND);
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
  // Working memory of each member's own, for so many Reals.
  GPUTS_FN Scratch own(Int count) {
    char* first = reinterpret_cast<char*>(take(count * kLanes));
    return {first, scratch.next};
  }
};
