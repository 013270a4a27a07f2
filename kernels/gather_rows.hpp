// block(i, j) = values(start(i) + j) for j < length(i), and 0 from there on.
// values: (V); start, length: (N); block: (N, T). A step of start or length is k values.
// An item is a tile of the block. A team reads it along the series, as `values` lie, and writes it
// across them, as the block lies on a GPU, so that both coalesce.
#pragma once

#include "core/real.hpp"

constexpr Int kTileRows = 32, kTileColumns = 64;
constexpr Int kTilePitch = kTileColumns + 1;  // A column then lies in different banks.

// One member has nothing to coalesce with, and copies each row of the tile straight.
GPUTS_FN void copy_tile(const GatherRowsArgs& a, Int top, Int left, Int rows, Int columns) {
  for (Int i = top; i < top + rows; ++i) {
    const Int first = a.start.at(i) * a.k + left;
    const Int present = smaller(a.length.at(i) * a.k - left, columns);
    Int j = 0;
    for (; j + kStrip <= present; j += kStrip) {
      store_strip(&a.block.at(i, left + j), load_strip(&a.values.at(0, first + j)));
    }
    for (; j < present; ++j) a.block.at(i, left + j) = a.values.at(0, first + j);
    for (; j < columns; ++j) a.block.at(i, left + j) = 0.0;
  }
}

GPUTS_FN void gather_rows(const GatherRowsArgs& a, Int item, Team team) {
  const Int across = (a.T + kTileColumns - 1) / kTileColumns;
  const Int top = item / across * kTileRows, left = item % across * kTileColumns;
  const Int rows = smaller(a.N - top, kTileRows), columns = smaller(a.T - left, kTileColumns);
  if (team.size == 1) return copy_tile(a, top, left, rows, columns);

  double* tile = team.take(kTileRows * kTilePitch);
  for (unsigned cell = team.rank; cell < rows * kTileColumns; cell += team.size) {
    const Int i = cell / unsigned(kTileColumns), j = cell % unsigned(kTileColumns);
    const bool is_present = j < columns && left + j < a.length.at(top + i) * a.k;
    tile[i * kTilePitch + j] =
        is_present ? a.values.at(0, a.start.at(top + i) * a.k + left + j) : 0.0;
  }
  team.sync();
  for (unsigned cell = team.rank; cell < columns * kTileRows; cell += team.size) {
    const Int i = cell % unsigned(kTileRows), j = cell / unsigned(kTileRows);
    if (i < rows) a.block.at(top + i, left + j) = tile[i * kTilePitch + j];
  }
}
