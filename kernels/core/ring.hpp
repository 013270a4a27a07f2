// Seasonal values in a ring, whose place 0 belongs to a series' first step.
#pragma once

#include "core/real.hpp"

GPUTS_FN Int next_place(Int place, Int period) { return place + 1 == period ? 0 : place + 1; }

// Writes the ring to a row, from the place of the step after each lane's last one.
GPUTS_FN void store_from_end(Span<Real> ring, Int period, Real length, Row<double> row) {
  Real first = 0.0;
  const Int steps = longest(length);
  GPUTS_ROLLED for (Int t = 0, place = 0; t <= steps; ++t, place = next_place(place, period)) {
    first = select(length == double(t), double(place), first);
  }
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) row.set(j, 0.0);
  GPUTS_ROLLED for (Int start = 0; start < period; ++start) {
    const Mask is_own = first == double(start);
    if (!any(is_own)) continue;
    GPUTS_ROLLED for (Int j = 0, place = start; j < period;
                      ++j, place = next_place(place, period)) {
      row.set(j, select(is_own, ring[place], row[j]));
    }
  }
}
