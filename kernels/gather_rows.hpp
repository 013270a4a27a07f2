// block(i, j) = values(start(i) + j) for j < length(i), and 0 from there on.
// values: (V); start, length: (N); block: (N, T). A step of start or length is k values.
// An item is a tile of the block. A team reads it along the series, as `values` lie, and writes it
// across them, as the block lies on a GPU, so that both coalesce.
#pragma once

#include "core/real.hpp"

constexpr Int kTileRows = 32, kTileColumns = 128;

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
  const int rows = smaller(a.N - top, kTileRows), columns = smaller(a.T - left, kTileColumns);
  if (team.size == 1) return copy_tile(a, top, left, rows, columns);

  // The team works in warps, and within a tile 32-bit positions save it most of its instructions.
  constexpr int kPitch = kTileColumns + 1;  // A column then lies in different banks.
  const int lanes = smaller(team.size, kTileRows), warps = int(team.size) / lanes;
  const int lane = int(team.rank) % lanes, warp = int(team.rank) / lanes;
  double* tile = team.take(kTileRows * kPitch);
  for (int i = warp; i < rows; i += warps) {
    const double* values = a.values.data + a.start.at(top + i) * a.k + left;
    const int present = larger(smaller(a.length.at(top + i) * a.k - left, columns), 0);
    for (int j = lane; j < columns; j += lanes)
      tile[i * kPitch + j] = j < present ? values[j] : 0.0;
  }
  team.sync();
  for (int i = lane; i < rows; i += lanes) {
    for (int j = warp; j < columns; j += warps)
      a.block.at(top + i, left + j) = tile[i * kPitch + j];
  }
}
