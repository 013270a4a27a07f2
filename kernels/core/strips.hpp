// A team's loops along the lag, which need no reduction.
#pragma once

#include "core/real.hpp"

template <class Body>
GPUTS_FN void for_each(const Team& team, Int count, Body body) {
  for (Int j = team.rank; j < count; j += team.size) body(j);
}

GPUTS_FN Int round_up(Int count, Int multiple) {
  return (count + multiple - 1) / multiple * multiple;
}

// Arrays of equal length, `stride` apart.
struct Columns {
  double* data;
  Int stride;

  GPUTS_FN double* operator[](Int column) const { return data + column * stride; }
  GPUTS_FN Columns from(Int row) const { return {data + row, stride}; }
};

// out[c] = in[c] - sum over e < k of weights[c k + e] source[e], for c < outputs and the rows from
// `begin` to `end`. K is k where that is a constant, else 0. out may be in.
// A row falls to the same member whenever `begin` is the same.
template <int K>
GPUTS_FN void subtract_products(const Team& team, Columns out, Columns in, Int outputs,
                                Columns source, Int k, const double* weights, Int begin, Int end) {
  constexpr int kWide = kStrip > 1 ? 2 : 1;  // Two strips share each weight's load.
  const Int terms = K ? K : k;
  for (Int first = 0; first < outputs; first += 4) {
    const Int last = smaller(first + 4, outputs);
    Int r = begin + team.rank * kStrip * kWide;
    for (; r + kStrip * kWide <= end; r += team.size * kStrip * kWide) {
      Real held[K ? K : 1][kWide];
      GPUTS_UNROLL for (int e = 0; e < K; ++e) {
        GPUTS_UNROLL for (int s = 0; s < kWide; ++s) held[e][s] =
            load_strip(source[e] + r + s * kStrip);
      }
      for (Int c = first; c < last; ++c) {
        Real sum[kWide];
        GPUTS_UNROLL for (int s = 0; s < kWide; ++s) sum[s] = load_strip(in[c] + r + s * kStrip);
        GPUTS_UNROLL for (Int e = 0; e < terms; ++e) {
          const Real weight = weights[c * terms + e];
          GPUTS_UNROLL for (int s = 0; s < kWide; ++s) {
            sum[s] =
                mul_sub(weight, K ? held[e][s] : load_strip(source[e] + r + s * kStrip), sum[s]);
          }
        }
        GPUTS_UNROLL for (int s = 0; s < kWide; ++s) store_strip(out[c] + r + s * kStrip, sum[s]);
      }
    }
    for (; kStrip > 1 && r < end; ++r) {
      for (Int c = first; c < last; ++c) {
        double sum = in[c][r];
        for (Int e = 0; e < terms; ++e) sum = mul_sub(weights[c * terms + e], source[e][r], sum);
        out[c][r] = sum;
      }
    }
  }
}

// The lattice step below, on the first strip of rows or else on the first row alone.
template <int K, bool Strip>
GPUTS_FN void lattice_rows(Columns u, Columns w, const double* forward, const double* backward) {
  Real old_u[K], old_w[K];
  GPUTS_UNROLL for (int e = 0; e < K; ++e) {
    old_u[e] = Strip ? load_strip(u[e]) : Real(*u[e]);
    old_w[e] = Strip ? load_strip(w[e]) : Real(*w[e]);
  }
  GPUTS_UNROLL for (int c = 0; c < K; ++c) {
    Real new_u = old_u[c], new_w = old_w[c];
    GPUTS_UNROLL for (int e = 0; e < K; ++e) {
      new_u = mul_sub(Real(forward[c * K + e]), old_w[e], new_u);
      new_w = mul_sub(Real(backward[c * K + e]), old_u[e], new_w);
    }
    if (Strip) store_strip(u[c], new_u), store_strip(w[c], new_w);
    if (!Strip) *u[c] = first_of(new_u), *w[c] = first_of(new_w);
  }
}

// The lattice step on two sets of k columns, for their first `rows` rows and c < k:
//   u'[c] = u[c] - sum of forward[c k + e] w[e]      w'[c] = w[c] - sum of backward[c k + e] u[e]
// With K = 0 the old values cannot wait in registers: u' goes to `spare`, which then swaps with u.
template <int K>
GPUTS_FN void lattice_step(const Team& team, Columns& u, Columns& spare, Columns w, Int k,
                           const double* forward, const double* backward, Int rows) {
  if constexpr (K == 0) {
    const Columns old_u = u;
    subtract_products<0>(team, spare, u, k, w, k, forward, 0, rows);
    subtract_products<0>(team, w, w, k, u, k, backward, 0, rows);
    u = spare;
    spare = old_u;
  } else {
    Int r = team.rank * kStrip;
    for (; r + kStrip <= rows; r += team.size * kStrip) {
      lattice_rows<K, true>(u.from(r), w.from(r), forward, backward);
    }
    for (; kStrip > 1 && r < rows; ++r)
      lattice_rows<K, false>(u.from(r), w.from(r), forward, backward);
  }
}
