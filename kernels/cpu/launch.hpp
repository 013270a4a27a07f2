// The CPU's entry layer. Generated sources include it in an unnamed namespace, so that each
// instruction set keeps its own copy of every inline function.
#pragma once

#include "cpu/queue.hpp"
#include "cpu/team.hpp"

template <class T>
GPUTS_FN Array<T> by_row(T* data, Int /*rows*/, Int width) {
  return {data, width};
}

// A lane streams through its own series, so series lie row by row like everything else.
template <class T>
GPUTS_FN Array<T> by_time(T* data, Int /*rows*/, Int width) {
  return {data, width};
}

// Spare lanes repeat the last item, and so write the same values to the same places.
GPUTS_FN Index lanes_from(Int first, Int items) {
  Index index;
  for (int l = 0; l < kLanes; ++l) index.lane[l] = first + l < items ? first + l : items - 1;
  return index;
}
