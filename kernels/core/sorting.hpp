// Sorting each lane's values, by a network of comparisons that does not depend on them.
#pragma once

#include "core/real.hpp"

// Batcher's merge exchange, in O(n log^2 n). order(i, j) must put the lesser of the two at i.
template <class Order>
GPUTS_FN void sort_by(Int count, Order order) {
  Int top = 1;
  while (2 * top < count) top *= 2;
  GPUTS_ROLLED for (Int bit = top; bit > 0; bit /= 2) {
    GPUTS_ROLLED for (Int span = 2 * top, apart = bit, wanted = 0; span > bit;
                      span /= 2, apart = span - bit, wanted = bit) {
      GPUTS_ROLLED for (Int first = wanted; first + apart < count; first += 2 * bit) {
        GPUTS_ROLLED for (Int i = first; i < smaller(first + bit, count - apart); ++i) {
          order(i, i + apart);
        }
      }
    }
  }
}

// The values must not be NaN.
GPUTS_FN void sort_values(Span<Real> values, Int count) {
  sort_by(count, [&](Int i, Int j) {
    const Real low = minimum(values[i], values[j]);
    values[j] = maximum(values[i], values[j]);
    values[i] = low;
  });
}

// The quantile of the first `count` of some sorted values, interpolated as NumPy's is.
GPUTS_FN Real sorted_quantile(Span<Real> values, Real count, double probability) {
  const Real place = probability * (count - 1.0);
  Real sum = 0.0;
  GPUTS_ROLLED for (Int j = larger(-longest(-place), 0); j < longest(minimum(place + 2.0, count));
                    ++j) {
    const Real weight = 1.0 - fabs(place - double(j));
    sum += select(weight > 0.0, weight * values[j], 0.0);
  }
  return sum;
}
