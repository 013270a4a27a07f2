// From the M returns r between a period's log prices: the realised variance, sum r^2; the bipower
// variation, pi / 2 sum |r(t) r(t - 1)|; and MinRV, pi / (pi - 2) M / (M - 1) sum min(|r(t)|,
// |r(t - 1)|)^2. Each is NaN if there are too few returns for it, or if a price is not finite.
// logs: (N, T); length: (N); measures: (N, 3).
#pragma once

#include "core/circle.hpp"

GPUTS_FN void realized_measures(const RealizedMeasuresArgs& a, const Index& period, Scratch) {
  const Row<const double> logs = a.logs[period];
  const Real returns = a.length[period][0] - 1.0;
  Real squares = 0.0, products = 0.0, least = 0.0, before = 0.0, latest = logs[0];
  for (Int t = 0, steps = longest(returns); t < steps; ++t) {
    const Real price = logs[t + 1], size = select(returns > double(t), fabs(price - latest), 0.0);
    const Real lesser = minimum(size, before);
    squares = mul_add(size, size, squares);
    products = mul_add(size, before, products);
    least = mul_add(lesser, lesser, least);
    before = size;
    latest = price;
  }
  const auto write = [&](Int place, double fewest, Real value) {
    a.measures[period].set(place,
                           select(returns >= fewest && is_finite(squares), value, not_a_number()));
  };
  write(0, 1.0, squares);
  write(1, 2.0, 0.5 * kPi * products);
  write(2, 2.0, kPi / (kPi - 2.0) * returns / (returns - 1.0) * least);
}
