// The GPU's value types: one series in each thread. cpu/lanes.hpp documents the names.
// NVRTC has no standard headers, so nothing is included.
#pragma once

#define GPUTS_FN __device__ __forceinline__
#define GPUTS_COLD __device__ __noinline__
#define GPUTS_UNROLL _Pragma("unroll")

using Int = long long;
using Real = double;
using Mask = bool;
using Index = Int;

GPUTS_FN bool any(Mask mask) { return mask; }
GPUTS_FN Real select(Mask mask, Real yes, Real no) { return mask ? yes : no; }
GPUTS_FN Real mul_add(Real a, Real b, Real c) { return fma(a, b, c); }
GPUTS_FN Real mul_sub(Real a, Real b, Real c) { return fma(-a, b, c); }
GPUTS_FN double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }
GPUTS_FN double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }
GPUTS_FN Int longest(Real count) { return Int(count); }

template <class T>
struct Row {
  T* start;
  Int step;

  GPUTS_FN Real operator[](Int j) const { return Real(start[j * step]); }
  GPUTS_FN void set(Int j, Real value) const { start[j * step] = T(value); }
  GPUTS_FN Row from(Int j) const { return {start + j * step, step}; }
};

template <class T>
struct Array {
  T* data;
  Int row_stride;
  Int step;

  GPUTS_FN Row<T> operator[](Index index) const { return {data + index * row_stride, step}; }
  GPUTS_FN Index lookup(Index index) const { return data[index]; }
};

// The entries of a warp's threads are interleaved, so that it touches one run of memory.
constexpr int kWarp = 32;

template <class V>
struct Span {
  V* start;

  GPUTS_FN V& operator[](Int j) const { return start[j * kWarp]; }
  GPUTS_FN Span operator+(Int j) const { return {start + j * kWarp}; }
};

// Spans of Real come from the front and those of dual numbers from the back. They interleave
// differently, so if one reused the other's memory, a thread would write over its neighbours'.
struct Scratch {
  double* front;
  double* back;
  int lane;

  template <class V>
  GPUTS_FN Span<V> take(Int count) {
    constexpr Int kDoubles = sizeof(V) / sizeof(double);
    double* start = kDoubles == 1 ? front : back - count * kWarp * kDoubles;
    if (kDoubles == 1) front += count * kWarp;
    if (kDoubles > 1) back = start;
    return {reinterpret_cast<V*>(start) + lane};
  }
};
