// The last values of series whose lengths differ from lane to lane.
#pragma once

#include "core/real.hpp"

// latest(back k + v) = value(length - 1 - back, v), for back < count and v < k. A series that is
// shorter than that repeats its first value.
template <class Value>
GPUTS_FN void gather_latest(Span<Real> latest, Real length, Int count, Int k, Value value) {
  fill_zero<Real>(latest, count * k);
  for (Int end = -longest(-length); end <= longest(length); ++end) {
    const Mask ends = length == double(end);
    if (!any(ends)) continue;
    for (Int back = 0; back < count; ++back) {
      for (Int v = 0; v < k; ++v) {
        const Real found = value(larger(end - 1 - back, 0), v);
        latest[back * k + v] = select(ends, found, latest[back * k + v]);
      }
    }
  }
}
