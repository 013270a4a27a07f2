// Series that are put together from blocks of their own steps. If `stationary`, a block starts at
// any step, wraps round the end, and has a geometric length of mean `block` (Politis and Romano
// 1994). Otherwise it has just that length, and lies within the series. y: (N, T, V); block: (N);
// values: (R, T, V), R = N D.
#pragma once

#include "core/random.hpp"

// A CPU copies whole runs, since it cannot foresee a block's end; the next block covers the excess.
constexpr int kRun = kLanes > 1 ? 24 : 1;

GPUTS_FN void resample_blocks(const ResampleBlocksArgs& a, const Index& item, Scratch) {
  const Draw draw(a, item);
  const Real block = a.block[draw.row][0];
  const Real per_log = 1.0 / log(1.0 - 1.0 / block);
  const double steps = double(a.T);
  const Int end = a.T * a.V;
  Int filled[kLanes] = {};
  for (Int number = 0, unfinished = 1; unfinished; ++number) {
    const FourNumbers u = draw.stream.uniforms(number);
    GPUTS_UNROLL for (int j = 0; j < 4; j += 2) {
      const Real start = u[j] * (a.stationary ? Real(steps) : steps + 1.0 - block);
      const Real length =
          a.stationary ? minimum(mul_add(log(u[j + 1]), per_log, 1.0), steps) : block;
      unfinished = 0;
      GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) {
        const Int row = lane_of(draw.row, l), own = lane_of(item, l), first = filled[l];
        const Int from = Int(lane_of(start, l)) * a.V - first;
        filled[l] = smaller(first + Int(lane_of(length, l)) * a.V, end);
        const Int wrap = smaller(filled[l], end - from);
        const Int last_run = end - larger(from, Int(0)) - kRun;
        Int next = first;
        for (; next < wrap && next <= last_run; next += kRun) {
          double run[kRun];
          GPUTS_UNROLL for (int i = 0; i < kRun; ++i) run[i] = a.y.at(row, from + next + i);
          GPUTS_UNROLL for (int i = 0; i < kRun; ++i) a.values.at(own, next + i) = run[i];
        }
        for (Int t = next; t < wrap; ++t) a.values.at(own, t) = a.y.at(row, from + t);
        for (Int t = wrap; t < filled[l]; ++t) a.values.at(own, t) = a.y.at(row, from + t - end);
        unfinished += filled[l] < end;
      }
    }
  }
}
