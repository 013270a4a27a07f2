// Takes a covariance back from the basis of ties.hpp. A parameter that cannot move gets NaN.
#pragma once

#include "garch/ties.hpp"

GPUTS_FN void garch_untie(const GarchUntieArgs& a, const Index& series, Scratch scratch) {
  const Row<const double> basis = a.bases[a.own.lookup(series)];
  const Row<double> covariance = a.covariance[series];
  const auto weight = [&](Int i, Int j) {
    return select(a.held[series][j] > 0.0, 0.0, basis[i * a.P + j]);
  };
  transform_both_sides(covariance, a.P, weight, scratch);
  GPUTS_ROLLED for (Int i = 0; i < a.P; ++i) {
    Mask moves = false;
    GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) moves = moves || !(weight(i, j) == 0.0);
    GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
      covariance.set(i * a.P + j, select(moves, covariance[i * a.P + j], not_a_number()));
      covariance.set(j * a.P + i, select(moves, covariance[j * a.P + i], not_a_number()));
    }
  }
}
