// From the search's coordinates to an ARMA model's public ones, in which it is invertible.
//
// An inverse root r of an MA factor that lies outside the unit circle is replaced by r / |r|^2,
// which keeps the spectrum if sigma2 is multiplied by |r|^2. The roots come from Newton's steps
// that each root takes away from the others (Aberth's method), and only those outside are divided
// out.
#pragma once

#include "arima/polynomials.hpp"
#include "arima/roots.hpp"

constexpr int kMostRootSteps = 200;

struct Complex {
  Real real, imaginary;

  GPUTS_FN Real norm() const { return mul_add(real, real, imaginary * imaginary); }
  GPUTS_FN Complex inverse() const { return conjugate(1.0 / norm()); }
  GPUTS_FN Complex conjugate(Real factor) const { return {real * factor, -imaginary * factor}; }
  GPUTS_FN Complex operator+(Complex z) const { return {real + z.real, imaginary + z.imaginary}; }
  GPUTS_FN Complex operator-(Complex z) const { return {real - z.real, imaginary - z.imaginary}; }
  GPUTS_FN Complex operator*(Complex z) const {
    return {mul_sub(imaginary, z.imaginary, real * z.real),
            mul_add(imaginary, z.real, real * z.imaginary)};
  }
};

struct ComplexSpan {
  Span<Real> parts;

  GPUTS_FN Complex operator[](Int j) const { return {parts[2 * j], parts[2 * j + 1]}; }
  GPUTS_FN void set(Int j, Complex z, Mask wanted = true) const {
    parts[2 * j] = select(wanted, z.real, parts[2 * j]);
    parts[2 * j + 1] = select(wanted, z.imaginary, parts[2 * j + 1]);
  }
};

// The roots of z^n + theta[0] z^(n - 1) + .. + theta[n - 1], in the lanes that are `moving`.
GPUTS_FN void find_roots(Span<Real> theta, Int n, Mask moving, ComplexSpan roots) {
  Complex start{1.0, 0.0};
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) roots.set(k, start = start * Complex{0.41, 0.91});
  GPUTS_ROLLED for (int step = 0; step < kMostRootSteps && any(moving); ++step) {
    Mask has_moved = false;
    GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
      const Complex z = roots[k];
      Complex value{1.0, 0.0}, slope{0.0, 0.0}, repulsion{0.0, 0.0};
      GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
        slope = slope * z + value;
        value = value * z + Complex{theta[j], 0.0};
        if (j != k) repulsion = repulsion + (z - roots[j]).inverse();
      }
      const Complex correction = value * (slope - value * repulsion).inverse();
      const Mask usable = moving && is_finite(correction.norm());
      roots.set(k, z - correction, usable);
      has_moved = has_moved || (usable && correction.norm() > 1e-26 * (1.0 + z.norm()));
    }
    moving = has_moved;
  }
}

// Makes 1 + theta(L) invertible, and returns the factor that sigma2 takes. That is NaN if the
// variance has changed, which would mean that the roots were not found.
GPUTS_COLD Real invert_ma(Span<Real> theta, Int n, Scratch scratch) {
  Real before = 1.0, after = 1.0, factor = 1.0;
  GPUTS_ROLLED for (Int j = 0; j < n; ++j) before = mul_add(theta[j], theta[j], before);
  const Mask wanted = is_finite(before) && !roots_within(theta, n, false, 1.0, scratch);
  if (!any(wanted)) return factor;
  const ComplexSpan roots{scratch.take<Real>(2 * n)}, polynomial{scratch.take<Real>(2 * n)};
  find_roots(theta, n, wanted, roots);
  GPUTS_ROLLED for (Int j = 0; j < n; ++j) polynomial.set(j, {theta[j], 0.0});
  GPUTS_ROLLED for (Int k = 0; k < n; ++k) {
    const Mask outside = wanted && roots[k].norm() > 1.0;
    if (!any(outside)) continue;
    factor *= select(outside, roots[k].norm(), 1.0);
    // Dividing from the last coefficient up is stable for a root outside the circle.
    const Complex inverse = roots[k].inverse(), reflected = inverse.conjugate(1.0);
    Complex later{0.0, 0.0};
    GPUTS_ROLLED for (Int j = n - 1; j >= 0; --j) {
      const Complex quotient = j ? (later - polynomial[j]) * inverse : Complex{1.0, 0.0};
      polynomial.set(j, later - reflected * quotient, outside);
      later = quotient;
    }
  }
  GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
    theta[j] = polynomial[j].real;
    after = mul_add(theta[j], theta[j], after);
  }
  return select(wanted && !(fabs(after * factor - before) < 1e-6 * before), not_a_number(), factor);
}

// In place. Returns the factor that sigma2 takes.
GPUTS_FN Real to_public(const Model& model, Span<Real> shape, Scratch scratch) {
  Real factor = 1.0;
  for_each_factor(model, [&](Int first, Int count, bool is_ar, bool) {
    if (is_ar) {
      constrain_stationary<Real>(shape + first, count);
    } else {
      factor *= invert_ma(shape + first, count, scratch);
    }
  });
  return factor;
}
