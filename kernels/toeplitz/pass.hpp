// kOrders steps of the scalar lattice in one pass over u and v, each with its own rho:
//   u'[r] = u[r - 1] - rho v[r]        v'[r] = v[r] - rho u[r - 1]
// schur.hpp runs it on covariances, and last_predictor.hpp on filters.
#pragma once

#include "core/strips.hpp"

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
    GPUTS_UNROLL for (int b = 0; b < kOrders; ++b) before[b] = 0.0;
    const Int first = n / kTile * kTile, share = ((length - first + team.size - 1) / team.size) | 1;
    const Int begin = first + team.rank * share, end = smaller(begin + share, length);
    if (team.rank > 0 && begin < end) sweep<false>(larger(begin - kOrders, n), begin);
    team.sync();
    sweep<true>(begin, end);
    team.sync();
  }
};
