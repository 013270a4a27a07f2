// The augmented Dickey-Fuller statistic of residuals u(0), ..., u(T - 1), from their moments alone.
// With d(t) = u(t) - u(t - 1), the regression of d(t) on u(t - 1), d(t - 1), ..., d(t - p) has the
// rows t > p. Its cross products D(a, b) of lags of d follow from the sums over all steps, by
//   D(a + 1, b + 1) = D(a, b) + d(p - a) d(p - b) - d(T - 1 - a) d(T - 1 - b),
// and those with u(t - 1) from these, since u(t)^2 - u(t - 1)^2 = 2 u(t - 1) d(t) + d(t)^2.
#pragma once

#include "linear/triangle.hpp"

// Residuals with less than this share of the series' variance are taken for rounding.
constexpr double kLeastUnexplained = 1e-10;

struct ResidualMoments {
  Int most;
  Real length, squares;
  Span<Real> products;    // (most + 1) the sums of d(t) d(t - l).
  Span<Real> head, tail;  // (most + 2) u(j), and u(T - 1 - j).

  GPUTS_FN ResidualMoments(Int lags, Scratch& scratch)
      : most(lags),
        products(scratch.take<Real>(lags + 1)),
        head(scratch.take<Real>(lags + 2)),
        tail(scratch.take<Real>(lags + 2)) {}

  GPUTS_FN Real early(Int t) const { return head[t] - head[t - 1]; }
  GPUTS_FN Real late(Int back) const { return tail[back] - tail[back + 1]; }

  // Makes R of [u(t - 1), d(t - 1), ..., d(t - p), d(t)].
  GPUTS_FN void factor(Int p, const Triangle& r) const {
    const Int last = p + 1;
    const auto entry = [&](Int a, Int b) { return a ? r[a] + b : r[b ? b : last] + last; };
    for (Int l = 0; l <= p; ++l) {
      Real sum = products[l];
      for (Int t = l + 1; t <= p; ++t) sum = mul_sub(early(t), early(t - l), sum);
      entry(0, l)[0] = sum;
      for (Int a = 0; a + l < p; ++a) {
        sum = mul_sub(late(a), late(a + l), mul_add(early(p - a), early(p - a - l), sum));
        entry(a + 1, a + l + 1)[0] = sum;
      }
    }
    for (Int l = 0; l <= p; ++l) {
      const Real ends = mul_sub(head[p - l], head[p - l], tail[l] * tail[l]);
      Real sum = 0.5 * (ends - entry(l, l)[0]);
      for (Int a = 1; a <= l; ++a) sum += r[a][l];
      r[0][l ? l : last] = sum;
    }
    r[0][0] = mul_sub(tail[0], tail[0], squares - inner_product(head, head, 0, p));
    for (Int i = 0; i <= last; ++i) factor_row(r, i);
  }
};

struct UnitRootTest {
  Real statistic, lags;
};

GPUTS_FN Real lags_by_aic(const Triangle& r, Real count) {
  const Int last = r.size - 1;
  const Real each_lag = exp(-2.0 / count);
  Real squares = 0.0, discount = 1.0, least = infinity(), chosen = 0.0;
  for (Int p = last - 1; p >= 0; --p, discount *= each_lag) {
    squares = mul_add(r[p + 1][last], r[p + 1][last], squares);
    chosen = select(squares * discount <= least, double(p), chosen);
    least = minimum(least, squares * discount);
  }
  return chosen;
}

GPUTS_FN Real t_ratio(const Triangle& r, Real count, Scratch scratch) {
  const Int last = r.size - 1;
  const Span<Real> first_row = scratch.take<Real>(last);  // That of the inverse of R.
  Real coefficient = 0.0;
  for (Int j = 0; j < last; ++j) {
    Real sum = j ? 0.0 : 1.0;
    for (Int i = 0; i < j; ++i) sum = mul_sub(first_row[i], r[i][j], sum);
    first_row[j] = sum / r[j][j];
    coefficient = mul_add(first_row[j], r[j][last], coefficient);
  }
  const Real spread = inner_product(first_row, first_row, 0, last);
  return coefficient / r[last][last] * sqrt((count - double(last)) / spread);
}

// If it `chooses`, the lags are those with the least AIC on the rows that the most lags leave.
GPUTS_FN UnitRootTest dickey_fuller(const ResidualMoments& moments, bool chooses, Scratch scratch) {
  UnitRootTest test = {not_a_number(), double(moments.most)};
  for (Int p = moments.most; p >= 0; --p) {
    if (!any(test.lags == double(p))) continue;
    Scratch memory = scratch;
    const Triangle r(p + 2, memory);
    const Real count = moments.length - double(p + 1);
    moments.factor(p, r);
    if (chooses && p == moments.most) test.lags = lags_by_aic(r, count);
    test.statistic = select(test.lags == double(p), t_ratio(r, count, memory), test.statistic);
  }
  return test;
}
