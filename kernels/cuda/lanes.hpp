// The GPU's value types: one series in each thread. cpu/lanes.hpp documents the names.
// NVRTC has no standard headers, so nothing is included.
#pragma once

#define GPUTS_FN __device__ __forceinline__
#define GPUTS_INLINE
#define GPUTS_COLD __device__ __noinline__
#define GPUTS_SHARED GPUTS_FN
#define GPUTS_UNROLL _Pragma("unroll")
#define GPUTS_ROLLED _Pragma("unroll 1")
#define GPUTS_SIZED _Pragma("unroll")

constexpr int kLanes = 1;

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

template <int kCount>
GPUTS_FN void exp_each(Real (&x)[kCount]) {
  GPUTS_UNROLL for (int j = 0; j < kCount; ++j) x[j] = exp(x[j]);
}

GPUTS_FN double lane_of(Real value, int) { return value; }
GPUTS_FN Int lane_of(Index index, int) { return index; }
GPUTS_FN void set_lane(Real& value, int, double own) { value = own; }
GPUTS_FN void set_lane(Index& index, int, Int own) { index = own; }

using Word64 = unsigned long long;
GPUTS_FN Word64 high_product(Word64 a, Word64 b) { return __umul64hi(a, b); }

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
  GPUTS_FN T& at(Int row, Int j = 0) const { return data[row * row_stride + j * step]; }
};

struct Queue {
  Int next, end, stride;
  Index items = 0;
  Int kind = -1;

  template <class KindOf>
  GPUTS_FN bool refill(Mask, KindOf kind_of) {
    for (; next < end; next += stride) {
      kind = kind_of(next);
      if (kind < 0) continue;
      items = next;
      next += stride;
      return true;
    }
    return false;
  }
};

// The doubles of a warp's threads are interleaved, so that it touches one run of memory.
constexpr int kWarp = 32;

// A dual number in scratch, whose parts lie a warp apart: a copy that writes itself back.
template <class V>
struct Interleaved : V {
  double* place;

  GPUTS_FN explicit Interleaved(double* first) : place(first) {
    this->value = place[0];
    GPUTS_UNROLL for (int d = 0; d < V::kDirections; ++d) this->tangent[d] = place[(d + 1) * kWarp];
  }
  GPUTS_FN const V& operator=(const V& number) {
    V::operator=(number);
    place[0] = number.value;
    GPUTS_UNROLL for (int d = 0; d < V::kDirections; ++d) place[(d + 1) * kWarp] =
        number.tangent[d];
    return *this;
  }
  GPUTS_FN const V& operator=(const Interleaved& other) {
    return *this = static_cast<const V&>(other);
  }
};

template <class V>
struct Span {
  static constexpr Int kStride = kWarp * sizeof(V) / sizeof(double);
  double* start;

  GPUTS_FN decltype(auto) operator[](Int j) const {
    if constexpr (kStride == kWarp) {
      return start[j * kStride];
    } else {
      return Interleaved<V>(start + j * kStride);
    }
  }
  GPUTS_FN Span operator+(Int j) const { return {start + j * kStride}; }
};

struct Scratch {
  double* next;

  template <class V>
  GPUTS_FN Span<V> take(Int count) {
    const Span<V> taken{next};
    next = (taken + count).start;
    return taken;
  }
};
