// A design's coefficients in the caller's units and in the search's: working = basis (natural -
// origin), with an upper triangular basis. origin: (N, B); basis: (N, B, B), of which a model with
// fewer coefficients uses the first rows and columns.
#pragma once

#include "core/real.hpp"

struct Units {
  Row<const double> origin, basis;
  Int stride, count;

  template <class Args>
  GPUTS_FN Units(const Args& a, const Index& series, Int coefficients)
      : origin(a.origin[series]), basis(a.basis[series]), stride(a.B), count(coefficients) {}

  GPUTS_FN Real entry(Int i, Int j) const { return basis[i * stride + j]; }

  GPUTS_FN void to_working(Row<const double> natural, Span<Real> working) const {
    GPUTS_ROLLED for (Int i = 0; i < count; ++i) {
      working[i] = 0.0;
      GPUTS_ROLLED for (Int j = i; j < count; ++j) {
        working[i] = mul_add(entry(i, j), natural[j] - origin[j], working[i]);
      }
    }
  }

  // In place.
  GPUTS_FN void to_natural(Span<Real> values) const {
    GPUTS_ROLLED for (Int j = count - 1; j >= 0; --j) {
      values[j] = values[j] / entry(j, j);
      GPUTS_ROLLED for (Int i = 0; i < j; ++i) values[i] =
          mul_sub(entry(i, j), values[j], values[i]);
    }
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) values[j] += origin[j];
  }
};

// What a log-likelihood of that many terms in the design's units lacks of that in the caller's.
template <class Args>
GPUTS_FN Real loglike_offset(const Args& a, const Index& series, Real terms) {
  return -terms * log(a.scale[series][0]) - 0.5 * a.diffuse_logdet[series][0];
}
