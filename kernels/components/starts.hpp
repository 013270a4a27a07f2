// Where the searches of a components model begin, in the coordinates of components/parameters.hpp.
// The model's own starts have working variances, but the search's coordinates for the rest. The
// caller's `start` takes the place of the first where it is finite, unless its autoregression is
// far from stationary, and is then `trusted`. A series whose status is not kOk starts from NaN, and
// so is not searched. own: (J + 1, P); start: (S, P), S = N or 0; first: (N, P); rivals: (N, J, P).
#pragma once

#include "components/parameters.hpp"

constexpr double kLargestPartial = 0.9999;

GPUTS_FN void components_starts(const ComponentsStartsArgs& a, const Index& series,
                                Scratch scratch) {
  const auto coordinate = [&](Int j, Real value) {
    return j < a.C ? log(1.0 + value / a.least[series][j]) : value;
  };
  const Span<Real> proposed = scratch.take<Real>(a.P);
  fill_zero<Real>(proposed, a.P);
  Mask given = a.S > 0;
  if (a.S) {
    public_to_working(a, series, a.start[series], proposed);
    const Span<Real> phi = proposed + a.C;
    for (Int n = a.order - 1; n >= 0; --n) {
      phi[n] = clamp(phi[n], -kLargestPartial, kLargestPartial);
      step_down<Real>(phi, n);
      phi[n] = 0.5 * log((1.0 + phi[n]) / (1.0 - phi[n]));
    }
    for (Int j = 0; j < a.P; ++j) {
      proposed[j] = coordinate(j, proposed[j]);
      given = given && is_finite(proposed[j]);
    }
    given = given && magnification(phi, a.order) < kSearchVarianceLimit;
  }
  const Mask searched = a.status[series][0] == double(kOk);
  for (Int j = 0; j < a.P; ++j) {
    const Real first = select(given, proposed[j], coordinate(j, a.own.at(0, j)));
    a.first[series].set(j, select(searched, first, not_a_number()));
    for (Int k = 0; k < a.J; ++k) {
      a.rivals[series].set(k * a.P + j, coordinate(j, a.own.at(k + 1, j)));
    }
  }
  a.trusted[series].set(0, flag(given));
}
