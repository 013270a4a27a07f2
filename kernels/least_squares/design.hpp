// The regression of y(t) on [1, x(t), y(t - 1), ..., y(t - lags)], over the steps that have all
// those values of y. Its columns are X = Q U, with Q orthogonal and U unit triangular. With
// instruments, X stands for its projection on [1, z(t), y(t - 1), ...], which gives two-stage least
// squares. With `spans` (L), the means of the last so many values take the place of the lags.
// y: (N, T); x: (U, T, M), U = 1 or N; regressors (R), instruments (Z): columns of x.
#pragma once

#include "linear/gram_schmidt.hpp"
#include "linear/triangle.hpp"

template <class Args>
struct Regression {
  const Args& a;
  const Int columns;
  const Span<Real> y, weight;  // The series, and 1 for each row that counts.
  const Basis basis;           // Q, and then the residuals.
  const Basis unexplained;     // What the instruments leave of X.
  const Triangle unit;         // U, and then the coefficients of y on Q.
  Real count;

  GPUTS_FN Regression(const Args& given, Scratch& scratch)
      : a(given),
        columns(a.constant + a.R + (a.L ? a.L : a.lags)),
        y(scratch.take<Real>(a.T)),
        weight(scratch.take<Real>(a.T - a.lags)),
        basis(columns + 1, a.T - a.lags, scratch),
        unexplained(a.Z ? columns : 0, a.T - a.lags, scratch),
        unit(columns + 1, scratch) {}

  GPUTS_FN void load(const Index& series) {
    const Row<const double> given = a.y[series];
    const Real length = a.length[series][0];
    Real run = 0.0;  // Of values that are present.
    count = 0.0;
    for (Int t = 0; t < a.T; ++t) {
      y[t] = given[t];
      run = select(is_nan(y[t]) || length <= double(t), 0.0, run + 1.0);
      if (t >= a.lags) count += weight[t - a.lags] = flag(run > double(a.lags));
    }
  }

  template <class Value>
  GPUTS_FN void hold(Span<Real> column, Value value) const {
    const Span<Real> counts = weight;
    for (Int t = 0, step = a.lags, end = a.T; step < end; ++t, ++step) {
      column[t] = select(counts[t] > 0.0, value(step), 0.0);
    }
  }

  // The running sum is of differences from the first value, so that a high level costs no digits.
  GPUTS_FN void fill_mean(Span<Real> column, Int span) const {
    const Real first = y[0];
    const auto change = [&](Int t) { return select(is_nan(y[t]), 0.0, y[t] - first); };
    const double share = 1.0 / double(span);
    Real sum = 0.0;
    for (Int t = a.lags - span; t < a.lags; ++t) sum += change(t);
    hold(column, [&](Int t) {
      const Real mean = mul_add(sum, share, first);
      sum += change(t) - change(t - span);
      return mean;
    });
  }

  // Writes column j of the constant, the `width` columns of x that are `listed`, and the lags.
  GPUTS_FN void fill(Span<Real> column, Int j, const Index& series, const Int* listed,
                     Int width) const {
    const Int place = j - a.constant;
    if (place < 0) return hold(column, [](Int) { return Real(1.0); });
    if (place >= width && a.L) return fill_mean(column, a.spans.at(place - width));
    if (place >= width) return hold(column, [&](Int t) { return Real(y[t - 1 - place + width]); });
    const Row<const double> x = a.x[a.U > 1 ? series : Index{}].from(listed[place]);
    hold(column, [&](Int t) { return x[t * a.M]; });
  }

  GPUTS_FN Split reduce(Int j) const {
    return basis.reduce(
        basis[j], j, [&](Int i, Real product) { unit[i][j] = product * basis.inverse_squares[i]; });
  }

  GPUTS_FN void factor(const Index& series, Scratch scratch) const {
    const Int size = a.Z ? a.constant + a.Z + a.lags : 0;
    const Basis instruments(size, basis.used, scratch);
    const auto ignore = [](Int, Real) {};
    for (Int j = 0; j < size; ++j) {
      fill(instruments[j], j, series, a.instruments.data, a.Z);
      instruments.admit(j, instruments.reduce(instruments[j], j, ignore));
    }
    for (Int j = 0; j < columns; ++j) {
      fill(basis[j], j, series, a.regressors.data, a.R);
      Real lost = 0.0;
      if (a.Z) {
        for (Int t = 0; t < basis.used; ++t) unexplained[j][t] = basis[j][t];
        lost = instruments.reduce(unexplained[j], size, ignore).left;
        take_multiple(basis[j], 1.0, unexplained[j], 0, basis.used);
      }
      const Split split = reduce(j);
      basis.admit(j, {split.left, split.explained + lost});
    }
  }

  // Writes the coefficients, leaves the residuals in their column, and returns their squares.
  GPUTS_FN Split solve(Span<Real> found) const {
    const Span<Real> errors = basis[columns];
    hold(errors, [&](Int t) { return Real(y[t]); });
    Split split = reduce(columns);
    for (Int c = columns - 1; c >= 0; --c) {
      found[c] = unit[c][columns] - inner_product(unit[c], found, c + 1, columns);
      if (a.Z) take_multiple(errors, found[c], unexplained[c], 0, basis.used);
    }
    if (a.Z) split.left = column_product(errors, errors, basis.rows);
    return split;
  }
};
