// A team whose members each hold a strip of some work, and the sums over all of them.
#pragma once

#include "core/strips.hpp"

GPUTS_FN double exp_of(double x) { return first_of(exp(Real(x))); }

// The position of each lane's entry, in the strip that starts at `first`.
GPUTS_FN Real positions_from(Int first) {
  Real positions = 0.0;
  GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) set_lane(positions, l, double(first + l));
  return positions;
}

GPUTS_FN Index index_of(Real positions) {
  Index index = {};
  GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) set_lane(index, l, Int(lane_of(positions, l)));
  return index;
}

struct Members {
  const Team& team;
  const Int count;  // Of lanes, in the whole team.
  const Int first;  // This member's lane.
  double* const room;

  GPUTS_FN explicit Members(Team& of)
      : team(of), count(of.size * kStrip), first(of.rank * kStrip), room(of.take(count)) {}

  // Calls body(position) for this member's strips of an array, whose length is whole strips.
  template <class Body>
  GPUTS_FN void for_each_strip(Int length, Body body) const {
    GPUTS_ROLLED for (Int j = first; j < length; j += count) body(j);
  }

  // Every member must call these, and each gets the same. They are barriers too.
  template <class Combine>
  GPUTS_FN double combined(Real own, Combine combine) const {
    store_strip(room + first, own);
    team.sync();
    double result = room[0];
    GPUTS_ROLLED for (Int j = 1; j < count; ++j) result = combine(result, room[j]);
    team.sync();
    return result;
  }
  GPUTS_FN double sum(Real own) const {
    return combined(own, [](double a, double b) { return a + b; });
  }
  GPUTS_FN double largest(Real own) const {
    return combined(own, [](double a, double b) { return b > a ? b : a; });
  }
};
