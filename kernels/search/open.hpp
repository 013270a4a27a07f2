// J searches for each of A series, from starts that are either its own or shared by all.
// starts: (S, J, P), S = A or 1; series: (A); state: (A, J, W); trial: (A, J, P); owner: (A, J).
#pragma once

#include "search/state.hpp"

GPUTS_FN void open_searches(const OpenSearchesArgs& a, const Index& item, Scratch) {
  GPUTS_ROLLED for (Int j = 0; j < a.J; ++j) {
    const auto start = [&](Int i) {
      return a.S == 1 ? Real(a.starts.at(0, j * a.P + i)) : a.starts[item][j * a.P + i];
    };
    open_search(
        {a.state[item].from(j * a.W), a.P}, a.trial[item].from(j * a.P), 0, start,
        [&](Int i) { return Real(a.bounds.at(0, i)); },
        [&](Int i) { return Real(a.bounds.at(1, i)); });
    a.owner[item].set(j, a.series[item][0]);
  }
}
