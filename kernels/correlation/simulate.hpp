// Paths of z under correlation/recursion.hpp. At each step z is the shocks times the lower Cholesky
// factor of the correlations, and then times any scales. state: (N, E), as correlation/filter.hpp
// has it; target: (N, V, V); weights: (N, 2); owner: (K); shocks, z: (K, H, V); scales: (K, H, V or
// 0).
#pragma once

#include "linear/triangle.hpp"

GPUTS_FN void dcc_simulate(const DccSimulateArgs& a, const Index& path, Scratch scratch) {
  const Int k = a.V;
  const Index series = a.owner.lookup(path);
  const Real news = a.weights[series][0], memory = a.weights[series][1];
  const Triangle target(k, scratch), deviation(k, scratch), matrix(k, scratch);
  const Span<Real> roots = scratch.take<Real>(k), z = scratch.take<Real>(k);
  const auto for_each_entry = [&](auto body) {
    GPUTS_ROLLED for (Int i = 0, entry = 0; i < k; ++i) {
      GPUTS_ROLLED for (Int j = i; j < k; ++j, ++entry) body(entry, i, j);
    }
  };
  for_each_entry([&](Int entry, Int i, Int j) {
    target.entries[entry] = a.target[series][i * k + j];
    deviation.entries[entry] = a.state[series][entry];
  });
  GPUTS_ROLLED for (Int t = 0; t < a.H; ++t) {
    GPUTS_ROLLED for (Int i = 0; i < k; ++i) roots[i] =
        1.0 / sqrt(mul_add(news, deviation[i][i], target[i][i]));
    Real sum = 0.0;
    for_each_entry([&](Int entry, Int i, Int j) {
      matrix.entries[entry] =
          mul_add(news, deviation.entries[entry], target.entries[entry]) * (roots[i] * roots[j]);
      if (j > i) sum += matrix.entries[entry];
    });
    if (a.equi) {
      const Real mean = sum * (2.0 / double(k * (k - 1)));
      for_each_entry(
          [&](Int entry, Int i, Int j) { matrix.entries[entry] = i == j ? Real(1.0) : mean; });
    }
    fill_zero<Real>(z, k);
    GPUTS_ROLLED for (Int i = 0; i < k; ++i) {
      factor_row(matrix, i);
      take_multiple(z, -a.shocks[path][t * k + i], matrix[i], i, k);
      if (a.X) z[i] *= a.scales[path][t * k + i];
      a.z[path].set(t * k + i, z[i]);
    }
    for_each_entry([&](Int entry, Int i, Int j) {
      deviation.entries[entry] =
          mul_add(memory, deviation.entries[entry], z[i] * z[j] - target.entries[entry]);
    });
  }
}
