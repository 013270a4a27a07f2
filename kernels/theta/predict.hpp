// Theta's one-step misses where U is T, its state after each series' last step, and its forecasts,
// which it takes for the values in turn. Their variance is that of simple smoothing,
// sigma2 (1 + (h - 1) alpha^2). A row of `saved` stands in for the values.
// params: (N, 5 + m); saved: (N or 0, 9 + m); state: (N, 9 + m); misses, errors: (N, U).
#pragma once

#include "core/ring.hpp"
#include "theta/recursion.hpp"

constexpr Int kThetaNumbers = 9;

// The smoothed values and the line are of y less its first adjusted value, `origin`.
struct ThetaState {
  Real origin, level, decay, time;
  RunningLine line;

  template <class Visit>
  GPUTS_FN void each(Visit visit) {
    visit(0, origin), visit(1, level), visit(2, decay), visit(3, time), visit(4, line.count);
    visit(5, line.time), visit(6, line.mean), visit(7, line.spread), visit(8, line.cross);
  }

  GPUTS_FN Real mean(Real x, Real weight) const {
    return mul_add(weight, mul_add(decay, line.intercept(), (x - time) * line.slope()), level);
  }

  GPUTS_FN void add(Real x, Real y, Real alpha) {
    const Mask is_seen = !is_nan(y);
    level = select(is_seen, mul_add(alpha, y - level, level), level);
    time = select(is_seen, mul_add(alpha, x - time, time), time);
    decay = select(is_seen, select(decay > 1e-30, decay * (1.0 - alpha), 0.0), decay);
    line.add(x, y);
  }
};

GPUTS_FN void theta_predict(const ThetaPredictArgs& a, const Index& series, Scratch scratch) {
  const Row<const double> params = a.params[series];
  const Row<double> written = a.state[series];
  const Int period = a.S - kThetaNumbers;
  const Real alpha = params[1], weight = 1.0 - 1.0 / params[2], length = a.length[series][0];
  const Mask multiplies = params[3] > 0.0;
  const Span<Real> ring = scratch.take<Real>(period);
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) ring[j] = params[4 + j];
  const auto adjusted = [&](Int t, Int place) {
    const Real value = select(length > double(t), a.y[series][t], not_a_number());
    return select(multiplies, value / ring[place], value - ring[place]);
  };
  ThetaState state{adjusted(0, 0), 0.0, 1.0, 0.0, {}};
  state.level = params[0] - state.origin * (1.0 - weight);
  const Int steps = a.G ? 0 : larger(longest(length), a.U);
  GPUTS_ROLLED for (Int t = 0, place = 0; t < steps; ++t, place = next_place(place, period)) {
    const Real value = adjusted(t, place) - state.origin, x = double(t + 1);
    if (a.U) {
      const Real error =
          select(state.line.count >= 2.0, value - state.mean(x, weight), not_a_number());
      a.errors[series].set(t, error);
      a.misses[series].set(t, select(multiplies, error * ring[place], error));
    }
    state.add(x, value, alpha);
  }
  if (a.G) state.each([&](Int j, Real& number) { number = a.saved[series][j]; });
  state.each([&](Int j, Real& number) { written.set(j, number); });
  store_from_end(ring, period, length, written.from(kThetaNumbers));

  GPUTS_ROLLED for (Int h = 0, place = 0; h < a.H; ++h, place = next_place(place, period)) {
    const Real x = length + double(h + 1), value = state.mean(x, weight);
    const Real season = written[kThetaNumbers + place], level = state.origin + value;
    const Real spread = sqrt(params[a.P - 1] * mul_add(double(h) * alpha, alpha, 1.0));
    a.mean[series].set(h, select(multiplies, level * season, level + season));
    a.spread[series].set(h, select(multiplies, spread * season, spread));
    state.add(x, value, alpha);
  }
}
