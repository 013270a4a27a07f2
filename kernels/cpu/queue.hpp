// Items for a kernel whose lanes each take the next one when they have finished their own.
// cuda/lanes.hpp defines the same names for a thread.
#pragma once

#include "cpu/lanes.hpp"

struct Queue {
  Int next, end;
  Index items = {};  // What the lanes are at work on.
  Int kind = -1;     // What those items have in common, such as the sizes that loops run to.

  // Gives the finished lanes new items, and returns whether any lane has work. kind_of(item) is
  // negative for an item to pass over. Items of another kind wait until all lanes have finished, so
  // equal kinds should be neighbours. A lane that gets nothing repeats the work of another.
  template <class KindOf>
  GPUTS_FN bool refill(Mask finished, KindOf kind_of) {
    const bool is_first = kind < 0;
    if (!is_first && time_is_up()) end = next;
    int busy = -1;
    for (int l = 0; l < kLanes; ++l) {
      if (!finished.bits[l]) busy = l;
    }
    bool is_shut = false;
    for (int l = 0; l < kLanes; ++l) {
      if (!finished.bits[l]) continue;
      Int found = -1;
      while (!is_shut && next < end && (found = kind_of(next)) < 0) ++next;
      is_shut = found < 0 || (busy >= 0 && found != kind);
      if (is_shut && busy < 0) return false;
      if (is_shut) {
        items.lane[l] = items.lane[busy];
      } else {
        items.lane[l] = next++;
        kind = found;
        busy = l;
      }
    }
    return true;
  }
};
