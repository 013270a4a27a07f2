// Searches for the minimum of likelihood.hpp, run to their ends.
#pragma once

#include "search/descend.hpp"
#include "varma/likelihood.hpp"

template <int kSize>
GPUTS_FN void varma_descent(const VarmaDescentArgs& a, Queue& queue, Scratch scratch) {
  descend(a, queue, scratch, VarmaLikelihood<kSize, VarmaDescentArgs>{a});
}
