// The mean (degree 0) or the least-squares line of y over the values of x that are nearest to each
// point: the nearest `neighbours`, and any others that are as near as the furthest of those.
// x, y: (N, T), in the order of x, of which the first `count` exist; at: (U, M); values: (N, M).
#pragma once

#include "core/strips.hpp"

GPUTS_FN void nearest_neighbours(const NearestNeighboursArgs& a, Int series, Team team) {
  if (series >= a.N) return;
  const double* x = &a.x.at(series);
  const double* y = &a.y.at(series);
  const Int count = a.count.at(series);
  for_each(team, a.M, [&](Int m) {
    const double at = a.at.at(a.U > 1 ? series : 0, m);
    a.values.at(series, m) = not_a_number();
    if (!(fabs(at) < infinity())) return;
    Int first = 0;
    for (Int last = count - a.neighbours; first < last;) {
      const Int middle = (first + last) / 2;
      if (at - x[middle] > x[middle + a.neighbours] - at) {
        first = middle + 1;
      } else {
        last = middle;
      }
    }
    Int end = first + a.neighbours;
    const double reach = at - x[first] > x[end - 1] - at ? at - x[first] : x[end - 1] - at;
    while (first > 0 && at - x[first - 1] <= reach) --first;
    while (end < count && x[end] - at <= reach) ++end;

    double du = 0.0, dy = 0.0, duu = 0.0, duy = 0.0;
    for (Int t = first; t < end; ++t) {
      const double u = x[t] - x[first];
      du += u;
      dy += y[t] - y[first];
      duu = mul_add(u, u, duu);
      duy = mul_add(u, y[t] - y[first], duy);
    }
    const double size = double(end - first);
    const double spread = duu - du * du / size;
    const double slope = a.degree && spread > 0.0 ? (duy - du * dy / size) / spread : 0.0;
    a.values.at(series, m) = y[first] + dy / size + slope * (at - x[first] - du / size);
  });
}
