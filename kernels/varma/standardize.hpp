// A system's variables and terms in units of their root mean square, about their mean if the model
// has a constant, with zeros past the end. The terms z are the constant, the trend t + 1 and the
// regressors x. The status is kSingular if a variable is flat, or if the terms and variables are
// collinear at the steps where all are observed, and those are many.
// y, scaled: (N, T, k); x: (N, T, R); z: (N, T, F); centre, scale: (N, k + F); counts: (N, k).
#pragma once

#include "core/status.hpp"

constexpr double kCollinearShare = 1e-14;

struct Standardized {
  Real centre, scale, count;
  Mask is_flat;
};

// Standardises, in place, values that are NaN where there are none.
GPUTS_FN Standardized standardize_column(Span<Real> values, Int steps, bool centred) {
  Real peak = -infinity(), count = 0.0, sum = 0.0, squares = 0.0;
  for (Int t = 0; t < steps; ++t) {
    peak = maximum(peak, values[t]);
    count += flag(!is_nan(values[t]));
  }
  // Sums are about the peak, so that a constant leaves zeros.
  for (Int t = 0; t < steps; ++t) sum += select(is_nan(values[t]), 0.0, values[t] - peak);
  const Real centre = centred ? peak + sum / count : Real(0.0);
  for (Int t = 0; t < steps; ++t) {
    const Real deviation = select(is_nan(values[t]), 0.0, values[t] - centre);
    squares = mul_add(deviation, deviation, squares);
  }
  const Real scale = select(squares == 0.0 && count > 0.0, 1.0, sqrt(squares / count));
  for (Int t = 0; t < steps; ++t) values[t] = (values[t] - centre) / scale;
  return {centre, scale, count, squares == 0.0};
}

// Whether Gram-Schmidt leaves next to nothing of some column, on the complete rows.
GPUTS_FN Mask is_collinear(Span<Real> columns, Int width, Int steps, Int least) {
  Real count = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
    Mask whole = true;
    GPUTS_ROLLED for (Int c = 0; c < width; ++c) whole = whole && !is_nan(columns[c * steps + t]);
    GPUTS_ROLLED for (Int c = 0; c < width; ++c) {
      columns[c * steps + t] = select(whole, columns[c * steps + t], 0.0);
    }
    count += flag(whole);
  }
  Mask collinear = false;
  for (Int c = width - 1; c >= 0; --c) {
    const Span<Real> done = columns + c * steps;
    Real squares = 0.0;
    for (Int other = c; other >= 0; --other) {
      const Span<Real> rest = columns + other * steps;
      Real product = 0.0;
      for (Int t = 0; t < steps; ++t) product = mul_add(done[t], rest[t], product);
      if (other == c) squares = product;
      const Real along = product / squares;
      for (Int t = 0; other < c && t < steps; ++t) rest[t] = mul_sub(along, done[t], rest[t]);
    }
    collinear = collinear || squares <= kCollinearShare * count;
  }
  return collinear && count > double(least);
}

GPUTS_FN void standardize_system(const StandardizeSystemArgs& a, const Index& system,
                                 Scratch scratch) {
  const Real length = a.length[system][0];
  const Int deterministic = a.F - a.R;
  const Span<Real> columns = scratch.take<Real>(a.C * a.T);
  Mask broken = false, overflowed = false, empty = false, singular = false;
  GPUTS_ROLLED for (Int c = 0; c < a.C; ++c) {
    const Span<Real> values = columns + c * a.T;
    const Int term = c - a.V;
    const bool is_variable = term < 0, is_made = !is_variable && term < deterministic;
    const Row<const double> from =
        is_variable ? a.y[system].from(c) : a.x[system].from(larger(term - deterministic, 0));
    GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
      const Real value = is_made ? Real(double(term * t + 1)) : from[t * (is_variable ? a.V : a.R)];
      values[t] = select(length > double(t), value, not_a_number());
      if (!is_variable) broken = broken || (length > double(t) && !is_finite(value));
    }
    const Standardized found = standardize_column(values, a.T, deterministic && term != 0);
    const Row<double> to = is_variable ? a.scaled[system].from(c) : a.z[system].from(term);
    GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
      to.set(t * (is_variable ? a.V : a.F), select(length > double(t), values[t], 0.0));
    }
    a.centre[system].set(c, found.centre);
    a.scale[system].set(c, found.scale);
    if (!is_variable) continue;
    a.counts[system].set(c, found.count);
    overflowed = overflowed || !is_finite(found.scale);
    empty = empty || found.count == 0.0;
    singular = singular || found.is_flat || found.count < 2.0;
  }
  singular = singular || is_collinear(columns, a.C, a.T, a.V + a.C);
  const Real status = select(singular, double(kSingular), double(kOk));
  a.status[system].set(0, select(broken || (overflowed && !empty), double(kNotFinite), status));
}
