// The orders of a regression with ARIMA errors. Its working parameters are the ARMA coefficients,
// then the level if it has one, then a coefficient for each column of x.
//
// A kernel's scalars give the orders, unless it has `kinds` (C > 0). They are then the largest
// orders, and each problem's kind is its own p, q, P, Q and constant as the digits of one number.
// With gaps a constant is the first column of x, and a model without one has a spare last column.
#pragma once

#include "core/real.hpp"

struct Model {
  Int p, q, seasonal_p, seasonal_q, period;
  Int level, columns;

  GPUTS_FN Int shapes() const { return p + q + seasonal_p + seasonal_q; }
  GPUTS_FN Int coefficients() const { return level + columns; }
  GPUTS_FN Int size() const { return shapes() + coefficients(); }
  GPUTS_FN Int degree() const { return larger(p + seasonal_p * period, q + seasonal_q * period); }
};

// Returns the ARMA part alone, and leaves the last digit in `kind`.
template <class Args>
GPUTS_FN Model arma_of_kind(const Args& a, Int& kind) {
  const auto digit = [&](Int most) {
    const Int own = int(kind) % int(most + 1);
    kind = int(kind) / int(most + 1);
    return own;
  };
  return {digit(a.p), digit(a.q), digit(a.seasonal_p), digit(a.seasonal_q), a.period, 0, 0};
}

template <class Args>
GPUTS_FN Model arma_of(const Args& a, Int kind) {
  return a.C ? arma_of_kind(a, kind) : Model{a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, 0, 0};
}

// A filter of a fixed order R > 0 serves one model, which then takes none of a GPU's registers.
template <int R, class Args>
GPUTS_FN Model model_of(const Args& a, Int kind) {
  if (R > 0 || !a.C) return {a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, a.constant, a.M};
  Model model = arma_of_kind(a, kind);
  model.level = a.gaps ? 0 : kind;
  model.columns = a.gaps ? a.M - a.constant + kind : a.M;
  return model;
}

// Moves the lanes on to the next of the problems listed in `active`, and returns whether any is
// left.
template <class Args>
GPUTS_FN bool next_problems(const Args& a, Queue& queue) {
  return queue.refill(true, [&](Int item) { return a.C ? a.kinds.at(a.active.at(item)) : Int(0); });
}
