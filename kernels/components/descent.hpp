// Searches for the maximum likelihood of a components model, run to their ends.
#pragma once

#include "components/searched.hpp"
#include "search/descend.hpp"

template <int kIsTrend>
GPUTS_FN void components_descent(const ComponentsDescentArgs& a, Queue& queue, Scratch scratch) {
  descend(a, queue, scratch, SearchedComponents<kIsTrend, ComponentsDescentArgs>{a});
}
