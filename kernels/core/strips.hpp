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
