// The CPU's value types: one series in each lane of a SIMD vector.
// cuda/lanes.hpp defines the same names for one series in each thread.
#pragma once

#ifdef GPUTS_SANITIZE  // Instrumented and inlined, one kernel takes many minutes to compile.
#define GPUTS_INLINE
#else
#define GPUTS_INLINE __attribute__((always_inline))
#endif
#define GPUTS_FN inline GPUTS_INLINE
#define GPUTS_COLD __attribute__((noinline))
// For a long function that a GPU kernel calls in one place, and the CPU's instances share.
#define GPUTS_SHARED GPUTS_COLD
#define GPUTS_UNROLL _Pragma("GCC unroll 16")
#define GPUTS_ROLLED  // For a loop that is not worth the time that NVRTC would take to unroll it.
#define GPUTS_SIZED   // For a loop that a GPU must unroll, where it can, to stay in registers.

constexpr int kLanes = GPUTS_LANES;
typedef double Doubles __attribute__((vector_size(8 * kLanes)));
using Bits = decltype(Doubles{} < Doubles{});

struct Mask {
  Bits bits;
  Mask() = default;
  GPUTS_FN Mask(Bits lanes) : bits(lanes) {
#if defined(__x86_64__) && !defined(__AVX2__)
    asm(""
        : "+x"(bits));  // For SSE2, GCC 12 crashes on some masks if it can see how they were made.
#endif
  }
  GPUTS_FN Mask(bool flag) : bits(Bits{} - (flag ? 1 : 0)) {}
};

GPUTS_FN Mask operator&&(Mask a, Mask b) { return a.bits & b.bits; }
GPUTS_FN Mask operator||(Mask a, Mask b) { return a.bits | b.bits; }
GPUTS_FN Mask operator!(Mask a) { return ~a.bits; }

GPUTS_FN bool any(Mask mask) {
  Int found = 0;
  GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) found |= mask.bits[l];
  return found != 0;
}

struct Real {
  Doubles lanes;
  Real() = default;
  GPUTS_FN Real(Doubles values) : lanes(values) {}
  GPUTS_FN Real(double value) : lanes(value - Doubles{}) {}
  // Spelled out, here and in Dual, because GCC copies plain structs in 16-byte pieces, and the next
  // full-width load then stalls: the filters ran six times slower.
  GPUTS_FN Real(const Real& other) : lanes(other.lanes) {}
  GPUTS_FN Real& operator=(const Real& other) {
    lanes = other.lanes;
    return *this;
  }
};

GPUTS_FN Real operator+(Real a, Real b) { return a.lanes + b.lanes; }
GPUTS_FN Real operator-(Real a, Real b) { return a.lanes - b.lanes; }
GPUTS_FN Real operator*(Real a, Real b) { return a.lanes * b.lanes; }
GPUTS_FN Real operator/(Real a, Real b) { return a.lanes / b.lanes; }
GPUTS_FN Real operator-(Real a) { return -a.lanes; }
GPUTS_FN Real& operator+=(Real& a, Real b) { return a = a + b; }
GPUTS_FN Real& operator-=(Real& a, Real b) { return a = a - b; }
GPUTS_FN Real& operator*=(Real& a, Real b) { return a = a * b; }
GPUTS_FN Mask operator<(Real a, Real b) { return a.lanes < b.lanes; }
GPUTS_FN Mask operator<=(Real a, Real b) { return a.lanes <= b.lanes; }
GPUTS_FN Mask operator>(Real a, Real b) { return a.lanes > b.lanes; }
GPUTS_FN Mask operator>=(Real a, Real b) { return a.lanes >= b.lanes; }
GPUTS_FN Mask operator==(Real a, Real b) { return a.lanes == b.lanes; }

GPUTS_FN Real select(Mask mask, Real yes, Real no) {
#if defined(__x86_64__) && !defined(__AVX2__)
  // SSE2 cannot compare 64-bit integers.
  return (Doubles)(((Bits)yes.lanes & mask.bits) | ((Bits)no.lanes & ~mask.bits));
#else
  return mask.bits < 0 ? yes.lanes : no.lanes;
#endif
}
GPUTS_FN Real fabs(Real a) { return (Doubles)((Bits)a.lanes & 0x7fffffffffffffff); }

// a b + c. The build turns contraction off and fuses only here, so that an expression rounds the
// same way in every loop it is inlined into.
GPUTS_FN Real mul_add(Real a, Real b, Real c) {
#if defined(__AVX512F__)
  return (Doubles)_mm512_fmadd_pd(a.lanes, b.lanes, c.lanes);
#elif defined(__FMA__) && GPUTS_LANES == 4
  return (Doubles)_mm256_fmadd_pd(a.lanes, b.lanes, c.lanes);
#elif defined(__aarch64__)
  return (Doubles)vfmaq_f64((float64x2_t)c.lanes, (float64x2_t)a.lanes, (float64x2_t)b.lanes);
#else
  return a * b + c;
#endif
}

// c - a b. Given mul_add(-a, b, c), GCC often spends an instruction on the sign.
GPUTS_FN Real mul_sub(Real a, Real b, Real c) {
#if defined(__AVX512F__)
  return (Doubles)_mm512_fnmadd_pd(a.lanes, b.lanes, c.lanes);
#elif defined(__FMA__) && GPUTS_LANES == 4
  return (Doubles)_mm256_fnmadd_pd(a.lanes, b.lanes, c.lanes);
#else
  return mul_add(-a, b, c);
#endif
}

GPUTS_FN Real sqrt(Real a) {
  GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) a.lanes[l] = __builtin_sqrt(a.lanes[l]);
  return a;
}

GPUTS_FN double not_a_number() { return __builtin_nan(""); }
GPUTS_FN double infinity() { return __builtin_inf(); }

// The largest lane of a count, as a loop bound.
GPUTS_FN Int longest(Real count) {
  double most = count.lanes[0];
  GPUTS_UNROLL for (int l = 1; l < kLanes; ++l) if (count.lanes[l] > most) most = count.lanes[l];
  return Int(most);
}

// A position in an array, for each lane.
struct Index {
  Int lane[kLanes];
};

// For the few steps that each lane must take by itself.
GPUTS_FN double lane_of(Real value, int l) { return value.lanes[l]; }
GPUTS_FN Int lane_of(const Index& index, int l) { return index.lane[l]; }
GPUTS_FN void set_lane(Real& value, int l, double own) { value.lanes[l] = own; }
GPUTS_FN void set_lane(Index& index, int l, Int own) { index.lane[l] = own; }

using Word64 = unsigned long long;
GPUTS_FN Word64 high_product(Word64 a, Word64 b) { return Word64((unsigned __int128)a * b >> 64); }

// One row of an array for each lane. Integers are read and written as Real.
template <class T>
struct Row {
  T* start[kLanes];

  GPUTS_FN Real operator[](Int j) const {
    Doubles values = {};
    GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) values[l] = double(start[l][j]);
    return values;
  }
  GPUTS_FN void set(Int j, Real value) const {
    GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) start[l][j] = T(value.lanes[l]);
  }
  GPUTS_FN Row from(Int j) const {
    Row rest;
    GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) rest.start[l] = start[l] + j;
    return rest;
  }
};

// An argument seen as rows, with its trailing axes flattened.
template <class T>
struct Array {
  T* data;
  Int width;

  GPUTS_FN Row<T> operator[](const Index& index) const {
    Row<T> row;
    GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) row.start[l] = data + index.lane[l] * width;
    return row;
  }
  GPUTS_FN Index lookup(const Index& index) const {
    Index found;
    GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) found.lane[l] = data[index.lane[l]];
    return found;
  }
  // One entry, for all the lanes alike.
  GPUTS_FN T& at(Int row, Int j = 0) const { return data[row * width + j]; }
};

template <class V>
using Span = V*;

// Hands out working memory. A copy is a mark: what is taken from it is free again once it is gone.
struct Scratch {
  char* next;
  char* end;

  template <class V>
  GPUTS_FN Span<V> take(Int count) {
    V* taken = reinterpret_cast<V*>(next);
    next += count * Int(sizeof(V));
    if (next > end) scratch_exhausted();
    return taken;
  }
};
