// Forecasts of intermittent demand, factor size chance. Each demand moves the size towards itself
// by the share alpha. In Croston's method the chance is 1 over the interval between demands,
// smoothed likewise; with `every_step` it is the smoothed indicator of a demand (Teunter, Syntetos
// and Babai 2011). Each starts at its first value. The factor counts only once the values have
// differed, and a missing value is no step. y, misses: (N, T); state: (N, 3), the forecast, the
// chance, and the squared coefficient of variation of all the demands. A negative value makes all
// infinite.
#pragma once

#include "core/real.hpp"

GPUTS_FN void croston_filter(const CrostonFilterArgs& a, const Index& series, Scratch) {
  const Real length = a.length[series][0], first = a.y[series][0];
  Real size = 0.0, interval = 1.0, chance = 0.0, waited = 0.0, forecast = not_a_number();
  Real demands = 0.0, mean = 0.0, squares = 0.0, unit = 1.0;
  Mask has_varied = false, is_negative = false;
  GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
    const Real y = select(length > double(t), a.y[series][t], not_a_number());
    const Mask is_seen = !is_nan(y), is_demand = y > 0.0, is_first = is_demand && demands == 0.0;
    is_negative = is_negative || y < 0.0;
    has_varied = has_varied || y < first || y > first;
    a.misses[series].set(t, select(is_negative && is_seen, infinity(), y - forecast));
    waited += flag(is_seen);
    size = select(is_first, y, select(is_demand, mul_add(a.alpha, y - size, size), size));
    interval = select(is_first, waited,
                      select(is_demand, mul_add(a.alpha, waited - interval, interval), interval));
    waited = select(is_demand, 0.0, waited);
    const Real smoothed = t ? mul_add(a.alpha, flag(is_demand) - chance, chance) : flag(is_demand);
    chance = a.every_step ? select(is_seen, smoothed, chance) : 1.0 / interval;
    forecast = select(has_varied, a.factor, 1.0) * size * chance;

    unit = select(is_first, y, unit);
    demands += flag(is_demand);
    const Real apart = select(is_demand, y / unit - mean, 0.0);
    mean += apart / maximum(demands, 1.0);
    squares += select(is_demand, apart * (y / unit - mean), 0.0);
  }
  a.state[series].set(0, forecast);
  a.state[series].set(1, chance);
  a.state[series].set(2, select(demands > 1.0, squares / ((demands - 1.0) * mean * mean), 0.0));
}
