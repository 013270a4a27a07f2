// Fills each series' gaps so that its differences vary least about their mean. The same linear rule
// serves for every column, so whatever is collinear where y is observed stays so.
// columns, filled: (N, C, T), with y last; missing: (N, Z) as gap_columns.hpp has it; undetermined:
// (N), 1 where the differences do not fix the gaps, as when a season is never observed.
#pragma once

#include "arima/gap_columns.hpp"

constexpr double kLeastPivot = 1e-10;

GPUTS_FN Real sum_of_products(Span<Real> a, Span<Real> b, Int steps) {
  Real even = 0.0, odd = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; t += 2) {
    even = mul_add(a[t], b[t], even);
    odd = mul_add(a[t + 1], b[t + 1], odd);
  }
  return even + odd;
}

// Least squares on the gaps' columns and then a constant, through L D L' of their products.
struct GapRegression {
  Int size, steps;
  Span<Real> columns, lower, inverse_pivots;

  GPUTS_FN Span<Real> column(Int j) const { return columns + j * steps; }

  GPUTS_FN void factor() {
    GPUTS_ROLLED for (Int i = 0; i < size; ++i) {
      const Span<Real> row = lower + i * size;
      GPUTS_ROLLED for (Int j = 0; j <= i; ++j) {
        Real sum = sum_of_products(column(i), column(j), steps);
        GPUTS_ROLLED for (Int k = 0; k < j; ++k) {
          sum = mul_sub(row[k] * inverse_pivots[k], lower[j * size + k], sum);
        }
        row[j] = sum;
      }
      inverse_pivots[i] = select(row[i] > kLeastPivot, 1.0 / row[i], 0.0);
    }
  }

  GPUTS_FN void solve(Span<Real> values, Span<Real> found) const {
    GPUTS_ROLLED for (Int i = 0; i < size; ++i) {
      Real sum = sum_of_products(column(i), values, steps);
      GPUTS_ROLLED for (Int k = 0; k < i; ++k) sum = mul_sub(lower[i * size + k], found[k], sum);
      found[i] = sum * inverse_pivots[i];
    }
    GPUTS_ROLLED for (Int i = size - 1; i > 0; --i) {
      GPUTS_ROLLED for (Int k = 0; k < i; ++k) {
        found[k] = mul_sub(lower[i * size + k] * inverse_pivots[k], found[i], found[k]);
      }
    }
  }
};

GPUTS_FN void bridge_gaps(const BridgeGapsArgs& a, const Index& series, Scratch scratch) {
  const Differencing differencing(a);
  const Int degree = differencing.lags.degree(), steps = (larger(a.T - degree, 0) + 1) / 2 * 2;
  const Real length = a.length[series][0], differenced = length - double(degree);
  const Span<Real> gaps = scratch.take<Real>(a.Z), rank = scratch.take<Real>(a.T);
  const Row<const double> y = a.columns[series].from((a.C - 1) * a.T);
  Real count = 0.0;
  GPUTS_ROLLED for (Int j = 0; j < a.Z; ++j) gaps[j] = -1.0;
  GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
    const Real value = y[t];
    const Mask is_gap = !(value == value) && length > double(t);
    GPUTS_ROLLED for (Int j = 0; j < a.Z && any(is_gap); ++j) {
      gaps[j] = select(is_gap && count == double(j), double(t), gaps[j]);
    }
    rank[t] = select(is_gap, count, -1.0);
    count += flag(is_gap);
  }

  const Int size = a.Z + 1;
  GapRegression regression{size, steps, scratch.take<Real>(size * steps),
                           scratch.take<Real>(size * size), scratch.take<Real>(size)};
  GPUTS_ROLLED for (Int j = 0; j < a.Z; ++j) {
    set_gap_column(differencing, gaps[j], differenced, regression.column(j), steps);
    a.missing[series].set(j, gaps[j]);
  }
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) regression.column(a.Z)[t] =
      flag(differenced > double(t));
  regression.factor();
  Mask undetermined = false;
  GPUTS_ROLLED for (Int j = 0; j < a.Z; ++j) {
    undetermined = undetermined || (gaps[j] >= 0.0 && regression.inverse_pivots[j] == 0.0);
  }
  a.undetermined[series].set(0, flag(undetermined));

  const Span<Real> levels = scratch.take<Real>(a.T + 1), changes = scratch.take<Real>(steps);
  const Span<Real> found = scratch.take<Real>(size);
  GPUTS_ROLLED for (Int c = 0; c < a.C; ++c) {
    const Row<const double> given = a.columns[series].from(c * a.T);
    Real latest = 0.0;
    GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) levels[t] = latest =
        select(rank[t] < 0.0, given[t], latest);
    levels[a.T] = 0.0;
    // A second pass removes the first's rounding, so that a straight line stays one.
    GPUTS_ROLLED for (int pass = 0; pass < 2; ++pass) {
      GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
        const Span<Real> now = levels + (t + degree);
        Real change = degree ? now[0] : now[0] - levels[0];
        differencing.for_each_term(
            degree, [&](Int lag, Real weight) { change = mul_sub(weight, now[-lag], change); });
        changes[t] = select(differenced > double(t), change, 0.0);
      }
      regression.solve(changes, found);
      GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
        GPUTS_ROLLED for (Int j = 0; j < a.Z && any(rank[t] >= 0.0); ++j) {
          levels[t] -= select(rank[t] == double(j) && !undetermined, found[j], 0.0);
        }
      }
    }
    GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) a.filled[series].set(c * a.T + t, levels[t]);
  }
}
