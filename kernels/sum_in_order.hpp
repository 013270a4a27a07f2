// The last U running sums of y, each added up from the front: sums(j) = y(0) + ... + y(T - U + j).
// y: (N, T); sums: (N, U), with U at most T.
#pragma once

#include "core/real.hpp"

GPUTS_FN void sum_in_order(const SumInOrderArgs& a, const Index& series, Scratch) {
  const auto y = a.y[series];
  const auto sums = a.sums[series];
  const Int skipped = a.T - a.U;
  Real sum = 0.0;
  for (Int t = 0; t < skipped; ++t) sum += y[t];
  for (Int j = 0; j < a.U; ++j) sums.set(j, sum += y[skipped + j]);
}
