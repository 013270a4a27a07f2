// The value of each row that has this `rank`, counting from 1 at the lowest, and the mean of the
// values up to it. Bisection finds it, and moves each end of the bracket on to a value of the row.
// values: (K, D); quantile, tail_mean: (K), which are NaN if any value is.
#pragma once

#include "core/real.hpp"

GPUTS_FN void lower_tail(const LowerTailArgs& a, const Index& row, Scratch scratch) {
  const Span<Real> values = scratch.take<Real>(a.D);
  Real low = infinity(), high = -infinity();
  Mask is_broken = false;
  for (Int d = 0; d < a.D; ++d) {
    const Real value = values[d] = a.values[row][d];
    low = minimum(low, value);
    high = maximum(high, value);
    is_broken = is_broken || is_nan(value);
  }
  low = select(is_broken, not_a_number(), low);
  while (any(low < high)) {
    const Real halfway = 0.5 * maximum(low, -1e308) + 0.5 * minimum(high, 1e308);
    const Real middle = select(halfway >= low && halfway < high, halfway, low);
    Real count = 0.0, below = low, above = high;
    for (Int d = 0; d < a.D; ++d) {
      const Mask is_below = values[d] <= middle;
      count += flag(is_below);
      below = maximum(below, select(is_below, values[d], low));
      above = minimum(above, select(is_below, high, values[d]));
    }
    const Mask is_enough = count >= double(a.rank);
    high = select(is_enough, below, high);
    low = select(is_enough || is_broken, low, above);
  }
  Real shortfall = 0.0;
  for (Int d = 0; d < a.D; ++d) shortfall += select(values[d] < low, values[d] - low, 0.0);
  a.quantile[row].set(0, low);
  a.tail_mean[row].set(0, low + shortfall / double(a.rank));
}
