// The Cholesky factor L of a Toeplitz matrix, column by column, by the Schur form of Levinson's
// recursion, applied to right-hand sides as inverse(L) b or, with `colour`, as L b.
//
// u[r] and v[r] are the covariances of y(r) with the forward and backward errors of order n at time
// n. u is column n of L times its diagonal entry. With rho = v[n + 1] / u[n]:
//   u'[r] = u[r - 1] - rho v[r]        v'[r] = v[r] - rho u[r - 1]
// The last H steps are forecast, not whitened: their right-hand sides must be zero, and `spread`,
// (S, H), gets the variances of their errors.
// acov: (S, T); rhs, result: (S, M, T); partial, variance: (S, R), R = T or 0, by order.
#pragma once

#include "toeplitz/summary.hpp"

// One pass over memory takes this many orders, which leaves it bound by arithmetic.
constexpr int kOrders = 4;
enum RightHandSides { kNoSide, kOneWhitened, kAnySides };

template <int Sides>
struct SchurPass {
  // u, v and w lie in tiles of kDepth strips, with neighbouring rows in neighbouring strips, so
  // that the shift by one row renames registers and shuffles only one of them.
  static constexpr int kDepth = kStrip > 1 && Sides != kAnySides ? 4 : 1, kTile = kDepth * kStrip;
  static GPUTS_FN Int place(unsigned long long r) {
    return r - r % kTile + r % kDepth * kStrip + r % kTile / kDepth;
  }

  double* u;
  double* v;
  double* w;      // The one right-hand side, less what is predicted of it.
  Columns panel;  // Otherwise, this pass's u of each order.
  double rho[kOrders], variance[kOrders], error[kOrders], weight[kOrders];
  Real before[kOrders];

  // The pass's coefficients need only the few entries at the front.
  GPUTS_FN void plan(Int n) {
    double head_u[kOrders + 1], head_v[kOrders + 1], head_w[kOrders + 1] = {};
    GPUTS_UNROLL for (int i = 0; i <= kOrders; ++i) {
      head_u[i] = u[place(n + i)];
      head_v[i] = v[place(n + i)];
      if (Sides == kOneWhitened) head_w[i] = w[place(n + i)];
    }
    GPUTS_UNROLL for (int b = 0; b < kOrders; ++b) {
      variance[b] = head_u[b] > 0.0 ? head_u[b] : not_a_number();
      rho[b] = head_v[b + 1] / variance[b];
      error[b] = head_w[b];
      weight[b] = error[b] / variance[b];
      before[b] = 0.0;
      GPUTS_UNROLL for (int i = kOrders; i > b; --i) {
        head_w[i] = mul_sub(weight[b], head_u[i], head_w[i]);
        head_u[i] = mul_sub(rho[b], head_v[i], head_u[i - 1]);
        head_v[i] = mul_sub(rho[b], head_u[i - 1], head_v[i]);
      }
    }
  }

  template <bool Store>
  GPUTS_FN void sweep(Int begin, Int end) {
    for (Int r = begin; r < end; r += kTile) {
      Real at_u[kDepth], at_v[kDepth], at_w[kDepth];
      GPUTS_UNROLL for (int s = 0; s < kDepth; ++s) {
        at_u[s] = load_strip(u + r + s * kStrip);
        at_v[s] = load_strip(v + r + s * kStrip);
        at_w[s] = Sides == kOneWhitened ? load_strip(w + r + s * kStrip) : Real(0.0);
      }
      GPUTS_UNROLL for (int b = 0; b < kOrders; ++b) {
        if (Sides == kAnySides && Store) store_strip(panel[b] + r, at_u[0]);
        Real shifted = shift_in(before[b], at_u[kDepth - 1]);
        GPUTS_UNROLL for (int s = 0; s < kDepth; ++s) {
          const Real old_u = at_u[s];
          if (Sides == kOneWhitened) at_w[s] = mul_sub(Real(weight[b]), old_u, at_w[s]);
          at_u[s] = mul_sub(Real(rho[b]), at_v[s], shifted);
          at_v[s] = mul_sub(Real(rho[b]), shifted, at_v[s]);
          shifted = old_u;
        }
      }
      GPUTS_UNROLL for (int s = 0; s < (Store ? kDepth : 0); ++s) {
        store_strip(u + r + s * kStrip, at_u[s]);
        store_strip(v + r + s * kStrip, at_v[s]);
        if (Sides == kOneWhitened) store_strip(w + r + s * kStrip, at_w[s]);
      }
    }
  }

  // Each member sweeps one run of rows, having first read the few before it to fill `before`.
  // Runs are odd, so that a warp's accesses fall in different banks of shared memory.
  GPUTS_FN void run(const Team& team, Int n, Int length) {
    plan(n);
    const Int first = n / kTile * kTile, share = ((length - first + team.size - 1) / team.size) | 1;
    const Int begin = first + team.rank * share, end = smaller(begin + share, length);
    if (team.rank > 0 && begin < end) sweep<false>(larger(begin - kOrders, n), begin);
    team.sync();
    sweep<true>(begin, end);
    team.sync();
  }
};

GPUTS_FN void apply_panel(const Team& team, const SchurArgs& a, Int item, Columns panel,
                          double* weights, Int n) {
  const Int length = a.length.data[item], orders = smaller(kOrders, length - n);
  const Int known = length - a.H;
  const Columns results{a.result.data + item * a.M * a.T, a.T};
  for_each(team, a.M, [&](Int m) {
    double* result = results[m] + n;
    for (Int b = 0; b < orders; ++b) {
      const double* column = panel[b] + n;
      const double given = a.rhs.data[(item * a.M + m) * a.T + n + b];
      double weight = a.colour ? -given / sqrt(column[b]) : result[b] / column[b];
      if (n + b >= known) weight = 0.0;
      weights[m * kOrders + b] = weight;
      for (Int i = a.colour ? b : b + 1; i < orders; ++i)
        result[i] = mul_sub(weight, column[i], result[i]);
    }
  });
  for (Int b = larger(known - n, 0); b < orders; ++b) {
    const double precision = panel[b][n + b] > 0.0 ? 1.0 / panel[b][n + b] : not_a_number();
    for_each(team, a.H, [&](Int h) {
      const double entry = known + h < n + b ? 0.0 : panel[b][known + h];
      a.spread.data[item * a.H + h] += entry * precision * entry;
    });
  }
  team.sync();
  subtract_products<kOrders>(team, results, results, a.M, panel, kOrders, weights, n + kOrders,
                             length);
}

template <int Sides>
GPUTS_FN void schur(const SchurArgs& a, Int item, Team team) {
  const Int length = a.length.data[item], padded = round_up(a.T + kOrders + 1, 32);
  const double* acov = a.acov.data + item * a.T;
  const double* rhs = a.rhs.data + item * a.M * a.T;
  double* result = a.result.data + item * a.M * a.T;
  SchurPass<Sides> pass;
  pass.u = team.take(padded);
  pass.v = team.take(padded);
  pass.w = team.take(Sides == kOneWhitened ? padded : 0);
  pass.panel = {team.take(Sides == kAnySides ? kOrders * padded : 0), padded};
  double* variances = team.take(padded);
  double* weights = team.take(a.M * kOrders);

  for_each(team, padded, [&](Int r) {
    const Int place = pass.place(r);
    pass.u[place] = pass.v[place] = r < length ? acov[r] : 0.0;
    variances[r] = 1.0;
    if (Sides == kOneWhitened) pass.w[place] = r < length ? rhs[r] : 0.0;
  });
  for_each(team, a.H, [&](Int h) { a.spread.data[item * a.H + h] = 0.0; });
  for_each(team, a.M * a.T, [&](Int j) { result[j] = a.colour ? 0.0 : rhs[j]; });
  team.sync();

  double* partial = a.partial.data + item * a.R;
  for (Int n = 0; n < length; n += kOrders) {
    pass.run(team, n, length);
    GPUTS_UNROLL for (int b = 0; b < kOrders; ++b) {
      if (team.rank > 0 || n + b >= length) continue;
      variances[n + b] = pass.variance[b];
      if (Sides == kOneWhitened) result[n + b] = pass.error[b];
      if (n + b + 1 < a.R) partial[n + b + 1] = pass.rho[b];
    }
    if (Sides == kAnySides) apply_panel(team, a, item, pass.panel, weights, n);
  }
  team.sync();

  for_each(team, a.T, [&](Int t) {
    double factor = a.colour ? 1.0 : 1.0 / sqrt(variances[t]);
    if (t >= length - a.H) factor = t < length ? -1.0 : not_a_number();
    for (Int m = 0; m < a.M; ++m) result[m * a.T + t] *= factor;
    if (t >= a.R) return;
    a.variance.data[item * a.R + t] = t < length ? variances[t] : not_a_number();
    if (t == 0 || t >= length) partial[t] = t < length ? 1.0 : not_a_number();
  });
  team.sync();
  summarize(team, a, item, variances, 1);
}
