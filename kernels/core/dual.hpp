// Forward-mode differentiation: a value with its derivatives in D directions.
#pragma once

#include "core/real.hpp"

template <int D>
struct Dual {
  static constexpr int kDirections = D;
  Real value;
  Real tangent[D];

  Dual() = default;
  GPUTS_FN explicit Dual(Real constant) : value(constant) {
    GPUTS_UNROLL for (int d = 0; d < D; ++d) tangent[d] = 0.0;
  }
  GPUTS_FN Dual(const Dual& other) { *this = other; }
  GPUTS_FN Dual& operator=(const Dual& other) {
    value = other.value;
    GPUTS_UNROLL for (int d = 0; d < D; ++d) tangent[d] = other.tangent[d];
    return *this;
  }
};

template <int D, class Tangent>
GPUTS_FN Dual<D> make_dual(Real value, Tangent tangent) {
  Dual<D> result;
  result.value = value;
  GPUTS_UNROLL for (int d = 0; d < D; ++d) result.tangent[d] = tangent(d);
  return result;
}

// f(a), given f and f' at a's value.
template <int D>
GPUTS_FN Dual<D> chain(const Dual<D>& a, Real value, Real slope) {
  return make_dual<D>(value, [&](int d) { return slope * a.tangent[d]; });
}

// An independent variable; a direction outside [0, D) makes it a constant, as does V = Real.
template <class V>
GPUTS_FN V variable(Real value, Int direction) {
  if constexpr (sizeof(V) == sizeof(Real)) {
    return value;
  } else {
    return make_dual<V::kDirections>(value,
                                     [&](int d) { return Real(d == direction ? 1.0 : 0.0); });
  }
}

template <int D>
GPUTS_FN Real value_of(const Dual<D>& a) {
  return a.value;
}

template <int D>
GPUTS_FN Dual<D> operator+(const Dual<D>& a, const Dual<D>& b) {
  return make_dual<D>(a.value + b.value, [&](int d) { return a.tangent[d] + b.tangent[d]; });
}

template <int D>
GPUTS_FN Dual<D> operator-(const Dual<D>& a, const Dual<D>& b) {
  return make_dual<D>(a.value - b.value, [&](int d) { return a.tangent[d] - b.tangent[d]; });
}

template <int D>
GPUTS_FN Dual<D> operator-(const Dual<D>& a) {
  return make_dual<D>(-a.value, [&](int d) { return -a.tangent[d]; });
}

template <int D>
GPUTS_FN Dual<D> operator+(const Dual<D>& a, Real b) {
  return make_dual<D>(a.value + b, [&](int d) { return a.tangent[d]; });
}

template <int D>
GPUTS_FN Dual<D> operator*(const Dual<D>& a, Real b) {
  return chain(a, a.value * b, b);
}

template <int D>
GPUTS_FN Dual<D> operator*(const Dual<D>& a, const Dual<D>& b) {
  return make_dual<D>(a.value * b.value, [&](int d) {
    return mul_add(a.value, b.tangent[d], a.tangent[d] * b.value);
  });
}

template <int D>
GPUTS_FN Dual<D> mul_add(const Dual<D>& a, const Dual<D>& b, const Dual<D>& c) {
  return make_dual<D>(mul_add(a.value, b.value, c.value), [&](int d) {
    return mul_add(a.value, b.tangent[d], mul_add(a.tangent[d], b.value, c.tangent[d]));
  });
}

template <int D>
GPUTS_FN Dual<D> mul_sub(const Dual<D>& a, const Dual<D>& b, const Dual<D>& c) {
  return make_dual<D>(mul_sub(a.value, b.value, c.value), [&](int d) {
    return mul_sub(a.value, b.tangent[d], mul_sub(a.tangent[d], b.value, c.tangent[d]));
  });
}

template <int D>
GPUTS_FN Dual<D> mul_add(const Dual<D>& a, Real b, const Dual<D>& c) {
  return make_dual<D>(mul_add(a.value, b, c.value),
                      [&](int d) { return mul_add(a.tangent[d], b, c.tangent[d]); });
}

template <int D>
GPUTS_FN Dual<D> mul_sub(const Dual<D>& a, Real b, const Dual<D>& c) {
  return mul_add(a, -b, c);
}

template <int D>
GPUTS_FN Dual<D> reciprocal(const Dual<D>& a) {
  const Real inverse = 1.0 / a.value;
  return chain(a, inverse, -inverse * inverse);
}

template <int D>
GPUTS_FN Dual<D> exp(const Dual<D>& a) {
  const Real value = exp(a.value);
  return chain(a, value, value);
}

template <int D>
GPUTS_FN Dual<D> log(const Dual<D>& a) {
  return chain(a, log(a.value), 1.0 / a.value);
}

template <int D>
GPUTS_FN Dual<D> select(Mask mask, const Dual<D>& yes, const Dual<D>& no) {
  return make_dual<D>(select(mask, yes.value, no.value),
                      [&](int d) { return select(mask, yes.tangent[d], no.tangent[d]); });
}
