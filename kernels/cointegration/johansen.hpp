// Johansen's reduced-rank regression for dy(t) = Pi [inside(t); y(t - 1)] + B outside(t) + e(t).
// The columns are [outside, inside, y(t - 1), dy(t)], with blocks 2, 1 and 0 of their R. Outside
// are a constant, centred seasonal dummies, the trend t + 1, x(t) and the lagged differences;
// inside are a constant and the trend t. With R10 inverse(R00) = U S V', the squared canonical
// correlations are s^2 / (1 + s^2), and at rank r
//   Pi' = inverse(R11) U(r) U(r)' R10 = beta alpha',
// where beta has an identity in the first r rows for y. The rank is the first r at which the trace
// statistic is not above critical(r).
// y: (N, T, V); x: (N, T, X); critical: (V); statistics: (N, V), for one more relation each;
// params: (N, P), as gputs/_kernels/cointegration.py lays them out; factor: (N, Q, Q), Q = 0 or
// all.
#pragma once

#include "core/status.hpp"
#include "linear/gauss_jordan.hpp"
#include "linear/gram_schmidt.hpp"
#include "linear/jacobi.hpp"

struct Blocks {
  Int k, seasons, fixed, outside, inside, level, changes, columns;

  GPUTS_FN explicit Blocks(const JohansenArgs& a)
      : k(a.V),
        seasons(larger(a.seasons - 1, 0)),
        fixed(a.constant_outside + seasons + a.trend_outside + a.X),
        outside(fixed + a.lags * k),
        inside(a.constant_inside + a.trend_inside),
        level(inside + k),
        changes(outside + level),
        columns(changes + k) {}
};

GPUTS_FN void factor_columns(const JohansenArgs& a, const Index& series, const Blocks& at,
                             const Triangle& r, Scratch scratch) {
  const Real length = a.length[series][0];
  const Int steps = longest(length);
  const Int first = a.lags + 1;
  const Span<Real> y = scratch.take<Real>(at.k * steps);
  for (Int v = 0; v < at.k; ++v) {
    for (Int t = 0; t < steps; ++t) y[v * steps + t] = a.y[series][t * at.k + v];
  }
  const auto fill = [&](Int c, Span<Real> column) {
    const auto hold = [&](auto value) {
      for (Int t = first; t < steps; ++t) {
        column[t - first] = select(length > double(t), value(t), 0.0);
      }
    };
    const Int season = c - a.constant_outside;
    const Int regressor = c - (at.fixed - a.X);
    const Int variable = c - at.outside - at.inside;
    if (season >= 0 && season < at.seasons) {
      hold([&](Int t) { return Real(double(t % a.seasons == season) - 1.0 / double(a.seasons)); });
    } else if (regressor >= 0 && regressor < a.X) {
      hold([&](Int t) { return a.x[series][t * a.X + regressor]; });
    } else if (c < at.fixed || (c >= at.outside && variable < 0)) {
      const bool is_constant = season < 0 || (c == at.outside && a.constant_inside);
      hold([&](Int t) { return Real(is_constant ? 1.0 : double(t + (c < at.fixed))); });
    } else if (variable >= 0 && variable < at.k) {
      hold([&](Int t) { return Real(y[variable * steps + t - 1]); });
    } else {
      const Int lag = c < at.outside ? (c - at.fixed) / at.k + 1 : 0;
      const Int start = (c - (lag ? at.fixed : at.changes)) % at.k * steps - lag;
      hold([&](Int t) { return y[start + t] - y[start + t - 1]; });
    }
  };
  gram_schmidt(at.columns, steps - first, scratch, fill,
               [&](Int i, Int j, Real value) { r[i][j] = value; });
}

// Solves for the diagonal block of R that has `size` rows from `first`, in place.
GPUTS_FN void solve_block(const Triangle& r, Int first, Int size, Span<Real> side) {
  for (Int i = size - 1; i >= 0; --i) {
    const Span<Real> row = r[first + i] + first;
    side[i] = (side[i] - inner_product(row, side, i + 1, size)) / row[i];
  }
}

// Writes all but beta, given U (k, level) with zeros past the rank. Returns log det of the errors'
// cross products.
GPUTS_FN Real write_equations(const Blocks& at, const Triangle& r, Span<Real> vectors, Real rank,
                              Real count, Row<double> params, Scratch scratch) {
  const Int k = at.k;
  const Int each = at.outside + k;
  const Span<Real> left_over = scratch.take<Real>(at.level * k);
  const Span<Real> pi = scratch.take<Real>(at.level);
  const Span<Real> own = scratch.take<Real>(at.outside);
  for (Int i = 0; i < k; ++i) {
    const Int column = at.changes + i;
    fill_zero<Real>(pi, at.level);
    for (Int j = 0; j < k; ++j) {
      const Span<Real> vector = vectors + j * at.level;
      Real along = 0.0;
      for (Int m = 0; m < at.level; ++m)
        along = mul_add(vector[m], r[at.outside + m][column], along);
      take_multiple(pi, -along, vector, 0, at.level);
    }
    for (Int m = 0; m < at.level; ++m) left_over[m * k + i] = r[at.outside + m][column] - pi[m];
    solve_block(r, at.outside, at.level, pi);
    for (Int c = 0; c < at.outside; ++c) {
      own[c] = r[c][column] - inner_product(r[c] + at.outside, pi, 0, at.level);
    }
    solve_block(r, 0, at.outside, own);
    for (Int c = 0; c < at.outside; ++c) params.set(i * each + c, own[c]);
    for (Int j = 0; j < k; ++j) {
      params.set(i * each + at.outside + j, select(rank > double(j), pi[at.inside + j], 0.0));
    }
  }
  const Triangle errors(k, scratch);
  for (Int i = 0; i < k; ++i) {
    for (Int j = i; j < k; ++j) errors[i][j] = r[at.changes + i][at.changes + j];
  }
  for (Int m = 0; m < at.level; ++m) absorb_row(errors, left_over + m * k);
  const Row<double> root = params.from(k * each + k * (k - 1) / 2 + k * at.inside);
  for (Int i = 0; i < k; ++i) {
    for (Int j = 0; j <= i; ++j) root.set(i * (i + 1) / 2 + j, errors[j][i] / sqrt(count));
  }
  return log_determinant(errors, 0);
}

// Writes each relation's coefficients on the later variables and on the inside terms. It uses U up.
GPUTS_FN void write_relations(const Blocks& at, const Triangle& r, Span<Real> vectors, Real rank,
                              Row<double> beta, Scratch scratch) {
  const Int k = at.k;
  const Int width = k + at.level;
  const Span<Real> rows = scratch.take<Real>(k * width);
  for (Int j = 0; j < k; ++j) {
    const Span<Real> vector = vectors + j * at.level;
    solve_block(r, at.outside, at.level, vector);
    for (Int v = 0; v < k; ++v) {
      rows[j * width + v] = select(rank > double(larger(j, v)), vector[at.inside + v], j == v);
    }
    for (Int m = 0; m < at.level; ++m) rows[j * width + k + m] = vector[m];
  }
  gauss_jordan(rows, k, width);
  for (Int j = 0, place = 0; j < k; ++j) {
    const Span<Real> relation = rows + (j * width + k);
    for (Int v = j + 1; v < at.level; ++v) {
      const Mask is_free = rank > double(j) && rank <= double(v);
      beta.set(place++, select(is_free, relation[v < k ? at.inside + v : v - k], 0.0));
    }
  }
}

GPUTS_FN void johansen(const JohansenArgs& a, const Index& series, Scratch scratch) {
  const Blocks at(a);
  const Int k = at.k;
  const Triangle r(at.columns, scratch);
  factor_columns(a, series, at, r, scratch);
  Mask is_singular = false;
  Mask is_sound = true;
  for (Int i = 0; i < at.columns; ++i) {
    is_singular = is_singular || r[i][i] == 0.0;
    is_sound = is_sound && is_finite(r[i][i]);
    for (Int j = 0; j < a.Q; ++j)
      a.factor[series].set(i * a.Q + j, j < i ? Real(0.0) : Real(r[i][j]));
  }
  const Real status = select(is_sound, select(is_singular, kSingular, kOk), kNotFinite);
  const Mask is_ok = status == double(kOk);

  const Span<Real> vectors = scratch.take<Real>(k * at.level);
  for (Int j = 0; j < k; ++j) {
    const Span<Real> vector = vectors + j * at.level;
    const Int column = at.changes + j;
    for (Int m = 0; m < at.level; ++m) vector[m] = r[at.outside + m][column];
    for (Int i = 0; i < j; ++i) {
      take_multiple(vector, r[at.changes + i][column], vectors + i * at.level, 0, at.level);
    }
    for (Int m = 0; m < at.level; ++m)
      vector[m] = select(is_ok, vector[m] / r[column][column], 0.0);
  }
  rotate_to_orthogonal(vectors, k, at.level);

  const Real count = a.length[series][0] - double(a.lags + 1);
  const Span<Real> squares = scratch.take<Real>(k);
  Real trace = 0.0;
  Real rank = double(k);
  for (Int j = k - 1; j >= 0; --j) {
    squares[j] = inner_product(vectors + j * at.level, vectors + j * at.level, 0, at.level);
    const Real statistic = count * log(1.0 + squares[j]);
    a.statistics[series].set(j, select(is_ok, statistic, not_a_number()));
    trace += statistic;
    rank = select(trace <= a.critical.at(j), double(j), rank);
  }
  for (Int j = 0; j < k; ++j) {
    const Real scale = select(rank > double(j), 1.0 / sqrt(squares[j]), 0.0);
    for (Int m = 0; m < at.level; ++m) vectors[j * at.level + m] *= scale;
  }
  const Row<double> params = a.params[series];
  const Real logdet = write_equations(at, r, vectors, rank, count, params, scratch);
  write_relations(at, r, vectors, rank, params.from(k * (at.outside + k)), scratch);
  for (Int j = 0; j < a.P && !all(is_ok); ++j) {
    params.set(j, select(is_ok, params[j], not_a_number()));
  }
  const Real deviance = mul_add(double(k), 1.0 + kLogTwoPi - log(count), logdet);
  a.loglike[series].set(0, select(is_ok, -0.5 * count * deviance, not_a_number()));
  a.rank[series].set(0, select(is_ok, rank, 0.0));
  a.status[series].set(0, status);
}
