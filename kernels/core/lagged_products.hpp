// Sums of lagged products, several lags a pass to keep the arithmetic units busy.
#pragma once

#include "core/real.hpp"

constexpr int kLagsAPass = 8;

// Calls store(h, sum over t of later[t + h] earlier[t]) for h <= last.
// `later` must end in kLagsAPass zeros past its steps.
template <class Store>
GPUTS_FN void lagged_products(Span<Real> later, Span<Real> earlier, Int steps, Int last,
                              Store store) {
  for (Int first = 0; first <= last; first += kLagsAPass) {
    Real sum[kLagsAPass] = {};
    GPUTS_ROLLED for (Int t = 0; t + first < steps; ++t) {
      GPUTS_UNROLL for (int h = 0; h < kLagsAPass; ++h) sum[h] =
          mul_add(earlier[t], later[t + first + h], sum[h]);
    }
    GPUTS_UNROLL for (int h = 0; h < kLagsAPass; ++h) if (first + h <= last)
        store(first + h, sum[h]);
  }
}
