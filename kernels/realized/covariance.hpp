// Hayashi and Yoshida's covariance of two runs of log prices: the sum of the products of all their
// returns whose stretches of time overlap. It is NaN if either has no return, or if it is not
// finite. times, logs: (Q), each run in the order of time; edges: (S), where the runs begin, and
// the last ends; first, second, covariance: (K), the runs of each pair.
#pragma once

#include "core/real.hpp"

GPUTS_FN double overlapping_products(const RealizedCovarianceArgs& a, Int pair) {
  const Int first = a.first.at(pair), second = a.second.at(pair);
  const Int end = a.edges.at(first + 1), last = a.edges.at(second + 1) - 1;
  Int low = a.edges.at(second), high = low;
  if (a.edges.at(first) + 1 >= end || low >= last) return not_a_number();
  double sum = 0.0;
  for (Int i = a.edges.at(first) + 1; i < end; ++i) {
    while (low < last && a.times.at(low + 1) <= a.times.at(i - 1)) ++low;
    while (high < last && a.times.at(high) < a.times.at(i)) ++high;
    sum += (a.logs.at(i) - a.logs.at(i - 1)) * (a.logs.at(high) - a.logs.at(low));
  }
  return fabs(sum) < infinity() ? sum : not_a_number();
}

// A merge branches at every price, so each lane takes its pair by itself.
GPUTS_FN void realized_covariance(const RealizedCovarianceArgs& a, const Index& pair, Scratch) {
  GPUTS_ROLLED for (int l = 0; l < kLanes; ++l) {
    a.covariance.at(lane_of(pair, l)) = overlapping_products(a, lane_of(pair, l));
  }
}
