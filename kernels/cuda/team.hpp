// The GPU's team: a block of threads on one series. cpu/team.hpp documents the names.
#pragma once

#include "cuda/lanes.hpp"

constexpr int kStrip = 1;

GPUTS_FN Real load_strip(const double* first) { return *first; }
GPUTS_FN void store_strip(double* first, Real strip) { *first = strip; }
GPUTS_FN Real load_every_other(const double* first) { return *first; }
GPUTS_FN double first_of(Real strip) { return strip; }

GPUTS_FN Real shift_in(Real& carry, Real strip) {
  const Real before = carry;
  carry = strip;
  return before;
}

struct Team {
  Int rank, size;
  double* next;

  GPUTS_FN void sync() const { __syncthreads(); }
  GPUTS_FN double* take(Int count) {
    double* taken = next;
    next += (count + 7) / 8 * 8;
    return taken;
  }
  GPUTS_FN Scratch own(Int count) {
    const Int lane = rank % kWarp;
    return {take((size + kWarp - 1) / kWarp * kWarp * count) + (rank - lane) * count + lane};
  }
};
