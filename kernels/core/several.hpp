// Several values that go through each operation together, so that a processor need not wait for one
// result before it begins on the next. A GPU has other threads to turn to, and takes one at a time.
#pragma once

#include "core/real.hpp"

struct Several {
  static constexpr int kCount = kLanes > 1 ? 8 : 1;
  Real parts[kCount];

  Several() = default;
  GPUTS_FN Several(double value) { GPUTS_UNROLL for (int j = 0; j < kCount; ++j) parts[j] = value; }
  GPUTS_FN Several(const Several& other) { *this = other; }
  GPUTS_FN Several& operator=(const Several& other) {
    GPUTS_UNROLL for (int j = 0; j < kCount; ++j) parts[j] = other.parts[j];
    return *this;
  }

  template <class Part>
  static GPUTS_FN Several of(Part part) {
    Several result;
    GPUTS_UNROLL for (int j = 0; j < kCount; ++j) result.parts[j] = part(j);
    return result;
  }
};

GPUTS_FN Several operator+(const Several& a, const Several& b) {
  return Several::of([&](int j) { return a.parts[j] + b.parts[j]; });
}

GPUTS_FN Several operator-(const Several& a, const Several& b) {
  return Several::of([&](int j) { return a.parts[j] - b.parts[j]; });
}

GPUTS_FN Several operator*(const Several& a, const Several& b) {
  return Several::of([&](int j) { return a.parts[j] * b.parts[j]; });
}

GPUTS_FN Several operator/(const Several& a, const Several& b) {
  return Several::of([&](int j) { return a.parts[j] / b.parts[j]; });
}

GPUTS_FN Several mul_add(const Several& a, const Several& b, const Several& c) {
  return Several::of([&](int j) { return mul_add(a.parts[j], b.parts[j], c.parts[j]); });
}

GPUTS_FN Several log(const Several& a) {
  return Several::of([&](int j) { return log(a.parts[j]); });
}

GPUTS_FN Several exp(Several a) {
  exp_each(a.parts);
  return a;
}

GPUTS_FN void exp_in_place(Span<Real> values, Int count) {
  Int first = 0;
  GPUTS_ROLLED for (; first + Several::kCount <= count; first += Several::kCount) {
    const Several found = exp(Several::of([&](int j) { return Real(values[first + j]); }));
    GPUTS_UNROLL for (int j = 0; j < Several::kCount; ++j) values[first + j] = found.parts[j];
  }
  GPUTS_ROLLED for (; first < count; ++first) values[first] = exp(values[first]);
}
