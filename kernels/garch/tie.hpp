// Takes the information and the scores' products to the basis of ties.hpp, and holds its zero
// columns.
#pragma once

#include "garch/ties.hpp"

GPUTS_FN void garch_tie(const GarchTieArgs& a, const Index& series, Scratch scratch) {
  const Index own = a.own.lookup(series);
  const Row<const double> basis = a.bases[own];
  const auto weight = [&](Int i, Int j) { return basis[j * a.P + i]; };
  transform_both_sides(a.information[series], a.P, weight, scratch);
  transform_both_sides(a.products[series], a.P, weight, scratch);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
    Mask moves = false;
    GPUTS_ROLLED for (Int i = 0; i < a.P; ++i) moves = moves || !(weight(j, i) == 0.0);
    a.held[series].set(j, flag(!moves || (a.is_free[own][j] > 0.0 && a.held[series][j] > 0.0)));
  }
}
