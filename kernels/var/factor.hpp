// R of X = Q R for a VAR's design X. Cholesky's factor of X'X costs a fraction of Gram-Schmidt, but
// its rounding grows with the square of X's condition. So a series gets it only if every column's
// variance inflation, X'X(c, c) inverse(X'X)(c, c), is small, and otherwise gets Gram-Schmidt.
#pragma once

#include "core/status.hpp"
#include "linear/gram_schmidt.hpp"
#include "var/cross_products.hpp"

// Up to this, the cross products leave 12 digits or more.
constexpr double kMostInflation = 1e3;

constexpr Int kGlanceStride = 7;

// Whether some variable's changes are so small beside its level that the test would fail. It looks
// at only a few steps, since a wrong guess costs nothing but time.
GPUTS_FN Mask looks_smooth(const Design& design) {
  Mask smooth = false;
  for (Int v = 0; design.p > 0 && v < design.k; ++v) {
    const Span<Real> y = design.series(design.fixed + v);
    Real of_levels = 0.0;
    Real of_changes = 0.0;
    for (Int t = kGlanceStride; t < design.steps; t += kGlanceStride) {
      const Real change = select(design.length > double(t), y[t] - y[t - 1], 0.0);
      of_levels = mul_add(y[t], y[t], of_levels);
      of_changes = mul_add(change, change, of_changes);
    }
    smooth = smooth || of_levels > kMostInflation * of_changes;
  }
  return smooth;
}

// Returns where R can be trusted. The sums for a variable's lags follow from each other, so each
// has the rounding of the largest, and that is what the test takes for X'X(c, c).
GPUTS_FN Mask factor_cross_products(const Design& design, const Triangle& r, Scratch scratch) {
  Mask trusted = !looks_smooth(design);
  if (!any(trusted)) return trusted;
  cross_products(design, r, scratch);
  const Span<Real> largest = scratch.take<Real>(design.fixed + design.k);
  fill_zero<Real>(largest, design.fixed + design.k);
  for (Int c = 0; c < r.size; ++c) {
    largest[design.source(c)] = maximum(largest[design.source(c)], r[c][c]);
  }
  for (Int c = 0; c < r.size; ++c) {
    factor_row(r, c);
    trusted = trusted && largest[design.source(c)] < kMostInflation * r[c][c] * r[c][c];
    if (!any(trusted)) return trusted;
  }
  const Triangle inverse(r.size, scratch);
  invert(r, inverse);
  for (Int c = 0; c < r.size; ++c) {
    const Real precision = inner_product(inverse[c], inverse[c], c, r.size);
    trusted = trusted && largest[design.source(c)] * precision < kMostInflation;
  }
  return trusted;
}

GPUTS_FN Triangle factor(const Design& design, Scratch& scratch) {
  const Triangle r(design.columns, scratch);
  const Mask trusted = factor_cross_products(design, r, scratch);
  if (all(trusted)) return r;
  const auto fill = [&](Int c, Span<Real> column) {
    const Span<Real> values = design.column(c);
    const Real count = design.count();
    for (Int t = 0; t < design.rows(); ++t) column[t] = select(count > double(t), values[t], 0.0);
  };
  gram_schmidt(r.size, design.rows(), scratch, fill,
               [&](Int i, Int j, Real value) { r[i][j] = select(trusted, r[i][j], value); });
  return r;
}

GPUTS_FN Real status_of(const Triangle& r) {
  Mask finite = true;
  Mask singular = false;
  for (Int c = 0; c < r.size; ++c) {
    finite = finite && is_finite(r[c][c]);
    singular = singular || r[c][c] == 0.0;
  }
  return select(finite, select(singular, double(kSingular), double(kOk)), double(kNotFinite));
}

// X'X has the inverse W W' for the triangular W = inverse(R11), but for the constant's row, which
// also takes back the shifts of the other columns.
GPUTS_FN Triangle root_of_precision(const Design& design, const Triangle& r, Scratch& scratch) {
  const Triangle inverse(design.explaining, scratch);
  invert(r, inverse);
  for (Int c = 1; design.places.deterministic && c < inverse.size; ++c) {
    take_multiple(inverse[0], design.shift(c), inverse[c], c, inverse.size);
  }
  return inverse;
}

// Writes equation i's coefficients, which solve R11 B = R12, for the columns before their shifts.
GPUTS_FN void solve_equation(const Design& design, const Triangle& r, Int i, Span<Real> found) {
  const Int explaining = design.explaining;
  const Int own = explaining + i;
  Real taken_off = 0.0;
  for (Int c = explaining - 1; c >= 0; --c) {
    found[c] = (r[c][own] - inner_product(r[c], found, c + 1, explaining)) / r[c][c];
    taken_off = mul_add(found[c], design.shift(c), taken_off);
  }
  if (design.places.deterministic) found[0] += design.shift(own) - taken_off;
}
