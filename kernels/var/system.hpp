// A stationary VARMA as the Kalman filter takes it: y less its mean, and the matrices of
// companion.hpp. Before the sample, the fixed terms are taken to have had their first value f(0),
// so
//   mean(t) = level + change(t),  level = inverse(I - A(1) - ... - A(p)) f(0),
// where the change follows the autoregression from zeros, driven by f(t) - f(0). `carried` is what
// the mean adds to the state after the last step.
// params: (N, P); y, deviations: (N, T, V); x: (N, T, X); transition, shock: (N, M, M);
// entries: (N, E), those of T that may not be 0, by rows; design: (N, 1, V), ones; noise: (N, V)
// and start: (N, M), zeros; carried: (N, M).
#pragma once

#include "linear/gauss_jordan.hpp"
#include "var/companion.hpp"

GPUTS_FN void write_matrices(const VarmaSystemArgs& a, const Index& series, const Companion& form) {
  const Int k = a.V;
  const Row<double> transition = a.transition[series];
  Int entry = 0;
  for (Int r = 0; r < a.M; ++r) {
    for (Int c = 0; c < a.M; ++c) {
      const bool is_ar = r < form.ar_rows() && c < k;
      const Real value = is_ar ? Real(form.ar[r * k + c]) : Real(c == r + k ? 1.0 : 0.0);
      transition.set(r * a.M + c, value);
      if (is_ar || c == r + k) a.entries[series].set(entry++, value);
      const Int width = larger(r, c) < form.impact_rows() ? k : 0;
      const Real shock = inner_product(form.impact + r * k, form.impact + c * k, 0, width);
      a.shock[series].set(r * a.M + c, shock);
    }
    a.start[series].set(r, 0.0);
  }
  for (Int i = 0; i < k; ++i) {
    a.design[series].set(i, 1.0);
    a.noise[series].set(i, 0.0);
  }
}

GPUTS_FN void solve_level(const Companion& form, Span<Real> forcing, Span<Real> level,
                          Scratch scratch) {
  const Int k = form.k;
  const Span<Real> rows = scratch.take<Real>(k * (k + 1));
  for (Int i = 0; i < k; ++i) {
    const Span<Real> row = rows + i * (k + 1);
    for (Int j = 0; j < k; ++j) row[j] = i == j ? 1.0 : 0.0;
    for (Int r = i; r < form.ar_rows(); r += k) take_multiple(row, 1.0, form.ar + r * k, 0, k);
    row[k] = forcing[i];
  }
  gauss_jordan(rows, k, k + 1);
  for (Int i = 0; i < k; ++i) level[i] = rows[i * (k + 1) + k];
}

GPUTS_FN void varma_system(const VarmaSystemArgs& a, const Index& series, Scratch scratch) {
  const Int k = a.V;
  const Companion form({k, a.p, a.q, a.deterministic, a.X}, a.params[series], scratch);
  write_matrices(a, series, form);

  const Row<const double> x = a.x[series];
  const auto forcing = [&](Int t, Int i) {
    return form.forcing(i, double(t + 1), [&](Int f) { return x[t * a.X + f]; });
  };
  const Span<Real> first = scratch.take<Real>(k);
  const Span<Real> level = scratch.take<Real>(k);
  for (Int i = 0; i < k; ++i) first[i] = forcing(0, i);
  solve_level(form, first, level, scratch);

  const Span<Real> change = scratch.take<Real>(k);
  const Span<Real> state = scratch.take<Real>(a.M);  // That of the change.
  const Span<Real> last = scratch.take<Real>(a.M);
  fill_zero<Real>(state, a.M);
  fill_zero<Real>(last, a.M);
  const Real length = a.length[series][0];
  const bool varies = a.deterministic > 1 || a.X > 0;
  for (Int t = 0; t < a.T; ++t) {
    for (Int i = 0; i < k; ++i) {
      Real mean = level[i];
      if (varies) mean += change[i] = state[i] + (forcing(t, i) - first[i]);
      a.deviations[series].set(t * k + i, a.y[series][t * k + i] - mean);
    }
    if (!varies) continue;
    form.advance(state, change);
    for (Int r = 0; r < a.M; ++r) last[r] = select(length > double(t), state[r], last[r]);
  }

  fill_zero<Real>(state, a.M);  // It becomes that of the level.
  for (Int lag = 0; lag < a.p; ++lag) form.advance(state, level);
  for (Int r = 0; r < a.M; ++r) a.carried[series].set(r, state[r] + last[r]);
}
