// Hannan and Rissanen's estimate: the errors of a long autoregression stand in for the true ones in
// a second regression. Its rival is the plain autoregression. Both have a ridge of 1, the latest
// value in gaps, zeros before the data, and their roots drawn in. With long memory, persistence is
// put down first to d and then to the AR side. A system whose status is not kOk gets NaN. y: (N, T,
// k); z: (N, T, terms); first: (N, P); rivals: (N, J, P), J = 0 or 1.
#pragma once

#include "core/status.hpp"
#include "varma/parts.hpp"
#include "varma/roots.hpp"

constexpr int kExtraLags = 4;
constexpr double kLargestStartRoot = 0.97;

// The sums of products of the columns [z, y at lags 0 to p, errors at lags 1 to q].
struct LaggedGram {
  int terms, k, p, q;
  Matrix gram;

  GPUTS_FN int of_lag(int lag) const { return terms + lag * k; }
  GPUTS_FN int lag(int c) const { return c < terms ? 0 : (c - terms) / k - (is_error(c) ? p : 0); }
  GPUTS_FN bool is_error(int c) const { return c >= of_lag(p + 1); }
  GPUTS_FN int variable(int c) const {
    return c < terms ? c : terms + (c - terms) % k + (is_error(c) ? k : 0);
  }
  // Whether column c - k is the same variable, one step later.
  GPUTS_FN bool follows(int c) const { return lag(c) > (is_error(c) ? 1 : 0); }

  // data: (variables, steps). Moving two columns on a step only takes their last product away.
  GPUTS_COLD void fill(Span<Real> data, Int steps, Real length, Scratch scratch) const {
    const Span<Real> lost = scratch.take<Real>(gram.rows);
    for (int i = 0; i < gram.rows; ++i) {
      const Span<Real> own = data + variable(i) * steps;
      const Int own_lag = lag(i);
      Real last = 0.0;
      GPUTS_ROLLED for (Int t = 0; follows(i) && t < steps; ++t) {
        last = select(length == double(t + own_lag), own[t], last);
      }
      lost[i] = last;
      for (int j = 0; j <= i; ++j) {
        Real sum = 0.0;
        if (follows(i) && follows(j)) {
          sum = mul_sub(lost[i], lost[j], gram(i - k, j - k));
        } else {
          const Span<Real> other = data + variable(j) * steps;
          const Int other_lag = lag(j);
          GPUTS_ROLLED for (Int t = larger(own_lag, other_lag); t < steps; ++t) {
            const Real kept = select(length > double(t), own[t - own_lag], 0.0);
            sum = mul_add(kept, other[t - other_lag], sum);
          }
        }
        gram(i, j) = gram(j, i) = sum;
      }
    }
    for (int i = 0; i < gram.rows; ++i) gram(i, i) += 1.0;
  }

  // Regresses the rest on these columns too. The rows of all such regressors then hold the
  // coefficients, and the other rows the sums of products of the residuals.
  GPUTS_COLD void sweep(int first, int end) const {
    for (int j = first; j < end; ++j) {
      const Matrix pivot = gram.band(j, 1);
      const Real inverse = 1.0 / gram(j, j);
      GPUTS_ROLLED for (int c = 0; c < gram.columns; ++c) gram(j, c) *= inverse;
      for (int i = 0; i < gram.rows; ++i) {
        if (i != j) add(gram.band(i, 1), pivot, -gram(i, j));
      }
    }
  }

  // (k, count) the coefficients of y on some columns.
  GPUTS_FN Matrix coefficients(int first, int count) const {
    return gram.block(first, terms, count, k).transposed();
  }

  // Sets a start from the regression so far, which has this many MA lags.
  GPUTS_COLD void estimate(Parts parts, int ma_lags, Real length, Scratch scratch) const {
    assign(parts.fixed(), coefficients(0, terms));
    for (int j = 0; j < p + ma_lags; ++j) {
      const Matrix lag_matrix = j < p ? parts.ar().band(j * k, k) : parts.ma().band((j - p) * k, k);
      assign(lag_matrix, coefficients(of_lag(j + 1), k));
    }
    const Matrix sigma = zeros(scratch, k, k);
    add(sigma, coefficients(terms, k), 1.0 / length);
    set_cholesky(parts.root(), sigma);
    shrink(parts.ar_lags(), 1.0, kLargestStartRoot, scratch);
    shrink(parts.ma().band(0, ma_lags * k), -1.0, kLargestStartRoot, scratch);
  }
};

GPUTS_FN LaggedGram lagged_gram(Layout at, int p, int q, Scratch& scratch) {
  const int size = at.terms() + (p + q + 1) * at.k;
  return {at.terms(), at.k, p, q, zeros(scratch, size, size)};
}

// Appends to the data the errors of the long autoregression.
GPUTS_FN void add_errors(Layout at, Span<Real> data, Int steps, Real length, Scratch scratch) {
  const LaggedGram sums = lagged_gram(at, at.p + at.q + kExtraLags, 0, scratch);
  const int terms = at.terms(), size = sums.gram.rows;
  sums.fill(data, steps, length, scratch);
  sums.sweep(0, terms);
  sums.sweep(sums.of_lag(1), size);
  for (int i = 0; i < at.k; ++i) {
    const Span<Real> errors = data + (terms + at.k + i) * steps;
    fill_zero<Real>(errors, steps);
    for (int c = 0; c < size; ++c) {
      const bool is_target = c >= terms && c < sums.of_lag(1);
      if (is_target && c != terms + i) continue;
      const Real weight = is_target ? Real(-1.0) : sums.gram(c, terms + i);
      const Span<Real> column = data + sums.variable(c) * steps;
      const Int lag = sums.lag(c);
      GPUTS_ROLLED for (Int t = lag; t < steps; ++t) {
        errors[t] = mul_sub(weight, column[t - lag], errors[t]);
      }
    }
  }
}

GPUTS_FN void vector_starts(const VectorStartsArgs& a, const Index& system, Scratch scratch) {
  const Layout at = Layout::of(a);
  const int k = at.k, terms = at.terms();
  const Real length = a.length[system][0];
  const Int steps = longest(length);
  const Span<Real> data = scratch.take<Real>((terms + 2 * k) * steps);
  for (int v = 0; v < terms + k; ++v) {
    const Row<const double> from = v < terms ? a.z[system].from(v) : a.y[system].from(v - terms);
    Real latest = 0.0;
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      const Real value = from[t * (v < terms ? terms : k)];
      latest = select(is_nan(value), latest, value);
      data[v * steps + t] = select(length > double(t), latest, 0.0);
    }
  }
  if (at.q) add_errors(at, data, steps, length, scratch);

  const Parts first(at, scratch), plain(at, scratch);
  const LaggedGram sums = lagged_gram(at, at.p, at.q, scratch);
  sums.fill(data, steps, length, scratch);
  sums.sweep(0, terms);
  const Matrix of_mean = copy_of(sums.coefficients(0, terms), scratch);
  sums.sweep(sums.of_lag(1), sums.of_lag(at.p + 1));
  sums.estimate(plain, 0, length, scratch);
  sums.sweep(sums.of_lag(at.p + 1), sums.gram.rows);
  sums.estimate(first, at.q, length, scratch);
  if (at.fractional) {
    assign(first.fixed(), of_mean);
    assign(plain.fixed(), of_mean);
    add(first.ar(), plain.ar(), -0.5);
    for (int i = 0; i < k; ++i) first.d()(i) = 0.25;
  }
  const Mask usable = a.status[system][0] == double(kOk);
  first.store(a.first[system], usable);
  if (a.J) plain.store(a.rivals[system], usable);
}
