// Scratch in the guise of a kernel's argument, so that a function which is a template over its
// arguments can serve both as a kernel and as a step of a larger one.
#pragma once

#include "core/real.hpp"

struct LocalRow {
  Span<Real> entries;

  GPUTS_FN Real operator[](Int j) const { return entries[j]; }
  GPUTS_FN void set(Int j, Real value) const { entries[j] = value; }
  GPUTS_FN LocalRow from(Int j) const { return {entries + j}; }
};

// Whichever row is asked for, it is the lane's own.
struct LocalArray {
  Span<Real> entries;

  GPUTS_FN LocalRow operator[](const Index&) const { return {entries}; }
};
