// The matrix of a VAR(p)'s regression, whose row for p <= t < length is
//   [1, t + 1, x(t), y(t - 1), ..., y(t - p), y(t)],
// less the deterministic terms that the model lacks. With a constant, x and y are taken about their
// first values, which keeps their digits. Each series is held once, and its lags are views of it.
// y: (N, T, V); x: (N, T, X).
#pragma once

#include "var/places.hpp"

struct Design {
  const Places places;
  const Int k, p, fixed;
  const Int explaining;  // The columns before y(t).
  const Int columns;
  const Real length;
  const Int steps;
  const Span<Real> values;  // (fixed + k, steps), with zeros past the end.
  const Span<Real> shifts;  // (fixed + k)

  template <class Args>
  GPUTS_FN Design(const Args& a, const Index& series, Scratch& scratch)
      : places{a.V, a.p, 0, a.deterministic, a.X},
        k(a.V),
        p(a.p),
        fixed(places.fixed()),
        explaining(fixed + p * k),
        columns(explaining + k),
        length(a.length[series][0]),
        steps(longest(length)),
        values(scratch.take<Real>((fixed + k) * steps)),
        shifts(scratch.take<Real>(fixed + k)) {
    for (Int f = 0; f < a.deterministic; ++f) {
      shifts[f] = 0.0;
      hold(f, [&](Int t) { return Real(double(f * t + 1)); });
    }
    load(a.deterministic, a.x[series], a.X);
    load(fixed, a.y[series], k);
  }

  GPUTS_FN Int rows() const { return steps - p; }
  GPUTS_FN Real count() const { return length - double(p); }

  // The column of variable v at a lag from 0 to p.
  GPUTS_FN Int at(Int lag, Int v) const { return fixed + (lag ? lag - 1 : p) * k + v; }
  // Which of the series a column shows.
  GPUTS_FN Int source(Int c) const { return c < fixed ? c : fixed + int(c - fixed) % int(k); }
  GPUTS_FN Int lag(Int c) const {
    return c < fixed || c >= explaining ? 0 : int(c - fixed) / int(k) + 1;
  }
  GPUTS_FN Real shift(Int c) const { return shifts[source(c)]; }
  GPUTS_FN Span<Real> series(Int s) const { return values + s * steps; }
  // Past the end of a lane's rows, a lagged column still shows the last values of its series.
  GPUTS_FN Span<Real> column(Int c) const { return series(source(c)) + (p - lag(c)); }

 private:
  template <class Value>
  GPUTS_FN void hold(Int s, Value value) const {
    const Span<Real> held = series(s);
    const Int shortest = -longest(-length);
    for (Int t = 0; t < shortest; ++t) held[t] = value(t);
    for (Int t = shortest; t < steps; ++t) held[t] = select(length > double(t), value(t), 0.0);
  }

  GPUTS_FN void load(Int first, Row<const double> given, Int width) const {
    for (Int v = 0; v < width; ++v) {
      const Real shift = shifts[first + v] = places.deterministic ? given[v] : Real(0.0);
      hold(first + v, [&](Int t) { return given[t * width + v] - shift; });
    }
  }
};
