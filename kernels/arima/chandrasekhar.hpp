// Innovations of a complete ARMA series in O(r) a step, r = max(p, q), by the Chandrasekhar
// recursions (Morf, Sidhu and Kailath 1974; Melard 1984). With S the shift towards index 0:
//
//   v = w - state[0]             state <- S state + phi w + gain v
//   F' = F - change[0]^2 / F     change <- S change - change[0] gain
//                                gain <- gain - change[0] / (F F') (the new change)
//
// v is the innovation and F its variance; `change` is the rank-one change of the state covariance.
// phi, state, gain, change: (r). R is r where that is a constant, else 0.
#pragma once

#include "arima/polynomials.hpp"

constexpr Int kSettleEvery = 8;

// Calls step(t, is_moving) for each t below `steps`. A filter moves until has_settled(t), which is
// asked every kSettleEvery steps, and the number of moving steps is returned. The CPU gives each
// phase a loop. A GPU has one, so that a warp's threads stay at the same t, and their loads
// coalesce.
template <class HasSettled, class Step>
GPUTS_FN Int in_two_phases(Int steps, HasSettled has_settled, Step step) {
  Int t = 0, moving_steps = steps;
  GPUTS_ROLLED for (; t < steps; ++t) {
    if (t < moving_steps && t % kSettleEvery == 0 && has_settled(t)) {
      moving_steps = t;
      if (kLanes > 1) break;
    }
    step(t, kLanes > 1 || t < moving_steps);
  }
  for (; t < steps; ++t) step(t, false);
  return moving_steps;
}

// gamma(0), then the first `change`: phi(L) applied to gamma(1), gamma(2), ...
template <class V>
GPUTS_COLD void starting_change(const Arma<V>& arma, Span<V> acov, double limit, Scratch scratch) {
  arma_autocovariance(arma, acov, arma.order, limit, scratch);
  GPUTS_ROLLED for (Int h = arma.order; h > 1; --h) {
    V sum = acov[h];
    arma.ar_lags.for_each_lag(h - 1,
                              [&](Int j) { sum = mul_sub(arma.ar[j - 1], acov[h - j], sum); });
    acov[h] = sum;
  }
}

template <class V, int R>
struct Chandrasekhar {
  LagPattern ar_lags;
  Int order;
  Vector<V, R> ar, state, gain, change;
  V variance, precision;

  GPUTS_FN Int size() const { return R ? R : order; }

  GPUTS_FN Chandrasekhar(const Arma<V>& arma, double limit, Scratch& scratch)
      : ar_lags(arma.ar_lags),
        order(arma.order),
        ar(scratch, order),
        state(scratch, order),
        gain(scratch, order),
        change(scratch, order) {
    Scratch temporary = scratch;
    const Span<V> start = temporary.take<V>(order + 1);
    starting_change(arma, start, limit, temporary);
    variance = start[0];
    precision = reciprocal(variance);
    for (Int j = 0; j < size(); ++j) {
      ar[j] = arma.ar[j];
      state[j] = V(0.0);
      change[j] = start[j + 1];
      gain[j] = change[j] * precision - ar[j];
    }
  }

  // Takes the next value, reports its innovation to `sink`, and moves on. Once every lane is
  // steady the gain stays as it is, and its update can be skipped.
  template <class Sink>
  GPUTS_FN void step(Int t, const V& w, bool is_moving, Sink& sink) {
    const V error = w - state[0];
    sink.add(t, error, variance, value_of(precision), true);
    if (R == 0 && sizeof(V) <= 3 * sizeof(Real) && is_moving) return move_all(w, error);
    move_state(w, error);
    if (!is_moving) return;
    const Int last = size() - 1;
    const V head = change[0], weight = move_variance(head);
    // One product to a loop: its dual factor then stays in registers.
    for (Int j = 0; j < last; ++j) change[j] = mul_sub(head, gain[j], change[j + 1]);
    change[last] = -(head * gain[last]);
    for (Int j = 0; j <= last; ++j) gain[j] = mul_sub(weight, change[j], gain[j]);
  }

  GPUTS_FN void move_state(const V& w, const V& error) {
    if constexpr (R > 0) {
      // The error comes in last, since the next step waits for it.
      GPUTS_UNROLL for (int j = 0; j < R; ++j) {
        const V known = j + 1 < R ? mul_add(ar[j], w, state[(j + 1) % R]) : ar[j] * w;
        state[j] = mul_add(gain[j], error, known);
      }
    } else {
      const Int last = size() - 1;
      for (Int j = 0; j < last; ++j) state[j] = mul_add(gain[j], error, state[j + 1]);
      state[last] = gain[last] * error;
      for_each_ar([&](Int j) { state[j] = mul_add(ar[j], w, state[j]); });
    }
  }

  // Returns the weight that the new change has in the gain.
  GPUTS_FN V move_variance(const V& head) {
    const V reflection = head * precision;
    variance = mul_sub(reflection, head, variance);
    precision = reciprocal(variance);
    return reflection * precision;
  }

  // The same arithmetic in one loop, which loads each entry once, for numbers that are small
  // enough.
  GPUTS_FN void move_all(const V& w, const V& error) {
    const Int last = size() - 1;
    const V head = change[0], weight = move_variance(head);
    for (Int j = 0; j < last; ++j) {
      const V own = gain[j];
      state[j] = mul_add(own, error, state[j + 1]);
      const V moved = mul_sub(head, own, change[j + 1]);
      change[j] = moved;
      gain[j] = mul_sub(weight, moved, own);
    }
    const V own = gain[last], moved = -(head * own);
    state[last] = own * error;
    change[last] = moved;
    gain[last] = mul_sub(weight, moved, own);
    for_each_ar([&](Int j) { state[j] = mul_add(ar[j], w, state[j]); });
  }

  // Visits the entries of `ar` that can be non-zero.
  template <class Visit>
  GPUTS_FN void for_each_ar(Visit visit) const {
    if constexpr (R > 0) {
      GPUTS_UNROLL for (int j = 0; j < R; ++j) visit(j);
    } else {
      ar_lags.for_each_lag(order, [&](Int lag) { visit(lag - 1); });
    }
  }

  // The gain moves by change^2, so a change below 3e-9 is past rounding.
  GPUTS_FN Mask is_settled() {
    Real norm = 0.0;
    for (Int j = 0; j < size(); ++j) norm = mul_add(value_of(change[j]), value_of(change[j]), norm);
    return !(norm > 1e-17 * value_of(variance) * value_of(variance));
  }

  // Setting a settled change to exactly zero, lane by lane, makes the full step equal the steady
  // one to the bit: a series' result does not depend on when its neighbours settle.
  GPUTS_FN Mask settle() {
    const Mask steady = is_settled();
    if (any(steady)) {
      for (Int j = 0; j < size(); ++j) change[j] = select(steady, V(0.0), change[j]);
    }
    return steady;
  }

  template <class Series, class Sink>
  GPUTS_FN void run(const Series& series, Real length, Sink& sink) {
    in_two_phases(
        longest(length), [&](Int t) GPUTS_INLINE { return all(settle() || length <= double(t)); },
        [&](Int t, bool is_moving) GPUTS_INLINE { step(t, series(t), is_moving, sink); });
  }
};
