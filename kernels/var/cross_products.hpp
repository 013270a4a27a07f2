// X'X of a VAR's design X. Only the products with the columns that have no lag are summed over
// time. Moving both columns of a pair one lag back adds a term at the start and drops one at the
// end:
//   G(a + 1, b + 1) = G(a, b) + y(p - 1 - a) y(p - 1 - b)' - y(T - 1 - a) y(T - 1 - b)'.
#pragma once

#include "linear/triangle.hpp"
#include "var/design.hpp"
#include "var/latest.hpp"

// The sums that are kept in registers: so many columns with no lag, by so many of any kind.
constexpr int kTileHeight = 4;
constexpr int kTileWidth = 3;

GPUTS_FN Span<Real> symmetric_entry(const Triangle& matrix, Int i, Int j) {
  return matrix[smaller(i, j)] + larger(i, j);
}

// A tile that reaches past the last series or column repeats it.
GPUTS_FN void sum_tile(const Design& design, Int first_series, Int first_column,
                       const Triangle& products) {
  Int down[kTileHeight], across[kTileWidth];
  Span<Real> current[kTileHeight], other[kTileWidth];
  GPUTS_UNROLL for (int i = 0; i < kTileHeight; ++i) {
    const Int s = smaller(first_series + i, design.fixed + design.k - 1);
    down[i] = s < design.fixed ? s : design.at(0, s - design.fixed);
    current[i] = design.series(s) + design.p;
  }
  GPUTS_UNROLL for (int j = 0; j < kTileWidth; ++j) {
    across[j] = smaller(first_column + j, design.columns - 1);
    other[j] = design.column(across[j]);
  }
  Real sums[kTileHeight][kTileWidth] = {};
  for (Int t = 0; t < design.rows(); ++t) {
    GPUTS_UNROLL for (int i = 0; i < kTileHeight; ++i) {
      GPUTS_UNROLL for (int j = 0; j < kTileWidth; ++j) {
        sums[i][j] = mul_add(current[i][t], other[j][t], sums[i][j]);
      }
    }
  }
  GPUTS_UNROLL for (int i = 0; i < kTileHeight; ++i) {
    GPUTS_UNROLL for (int j = 0; j < kTileWidth; ++j) {
      symmetric_entry(products, down[i], across[j])[0] = sums[i][j];
    }
  }
}

GPUTS_FN void cross_products(const Design& design, const Triangle& products, Scratch scratch) {
  const Int k = design.k;
  const Int p = design.p;
  for (Int s = 0; s < design.fixed + k; s += kTileHeight) {
    for (Int c = 0; c < design.columns; c += kTileWidth) sum_tile(design, s, c, products);
  }
  const auto y = [&](Int t, Int v) { return Real(design.series(design.fixed + v)[t]); };
  const Span<Real> latest = scratch.take<Real>(p * k);
  gather_latest(latest, design.length, p, k, y);
  for (Int a = 0; a < p; ++a) {
    for (Int i = 0; i < k; ++i) {
      const Span<Real> row = products[design.at(a + 1, i)];
      for (Int b = a; b < p; ++b) {
        for (Int j = b == a ? i : 0; j < k; ++j) {
          const Real before = symmetric_entry(products, design.at(a, i), design.at(b, j))[0];
          const Real gained = mul_add(y(p - 1 - a, i), y(p - 1 - b, j), before);
          row[design.at(b + 1, j)] = mul_sub(latest[a * k + i], latest[b * k + j], gained);
        }
      }
    }
  }
}
