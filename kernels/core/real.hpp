// Small helpers on the value types that the entry layer has defined.
#pragma once

constexpr double kLogTwoPi = 1.8378770664093453;

GPUTS_FN Int smaller(Int a, Int b) { return a < b ? a : b; }
GPUTS_FN Int larger(Int a, Int b) { return a > b ? a : b; }

GPUTS_FN bool all(Mask mask) { return !any(!mask); }
GPUTS_FN Mask is_finite(Real x) { return fabs(x) < infinity(); }
GPUTS_FN Real minimum(Real a, Real b) { return select(b < a, b, a); }
GPUTS_FN Real maximum(Real a, Real b) { return select(b > a, b, a); }
GPUTS_FN Real clamp(Real x, Real low, Real high) { return minimum(maximum(x, low), high); }
GPUTS_FN Real value_of(Real x) { return x; }
GPUTS_FN Real reciprocal(Real x) { return 1.0 / x; }
GPUTS_FN Mask is_nan(Real x) { return !(x == x); }
GPUTS_FN Real flag(Mask mask) { return select(mask, 1.0, 0.0); }

template <class V>
GPUTS_FN void fill_zero(Span<V> values, Int count) {
  GPUTS_ROLLED for (Int j = 0; j < count; ++j) values[j] = V(0.0);
}

// The sum of the logarithms of many factors. After each Run of them, a product that has strayed far
// from 1 moves into the sum, before it can overflow.
template <int Run>
struct LogProduct {
  Real sum = 0.0, product = 1.0;
  int factors = 0;

  GPUTS_FN void multiply(Real factor) {
    product *= factor;
    if (++factors < Run) return;
    factors = 0;
    const Mask far = !(product > 1e-20 && product < 1e20);
    if (!any(far)) return;
    sum = select(far, total(), sum);
    product = select(far, 1.0, product);
  }
  GPUTS_FN Real total() const { return sum + log(product); }
};

// A vector that lives in registers when its size is the constant Size, and in scratch when Size is
// 0.
template <class V, int Size>
struct Vector {
  V entries[Size];
  GPUTS_FN Vector(Scratch&, Int) {}
  GPUTS_FN V& operator[](Int j) { return entries[j]; }
};

template <class V>
struct Vector<V, 0> {
  Span<V> entries;
  GPUTS_FN Vector(Scratch& scratch, Int size) : entries(scratch.take<V>(size)) {}
  GPUTS_FN decltype(auto) operator[](Int j) { return entries[j]; }
};
