// Hamilton's model: y(t) = mean(s(t)) + slope x(t) + u(t), u(t) = sum ar(j) u(t - 1 - j) + e(t),
// where e(t) has the variance of the regime s(t), which follows a stationary Markov chain.
//
// The parameters are the transition matrix but for its last column, column by column; the R means;
// the M slopes; one variance or R; and the ar. A history is the last max(order, 1) regimes, and a
// state is a history with the next regime. Both are numbers in base R, whose last digit is newest.
#pragma once

#include "core/loops.hpp"

constexpr double kLeastProbability = 1e-100;

// kRegimes is R where that is a constant, else 0. If kPlain, the order is 0 too, and all that a
// step needs is in registers.
template <int kRegimes, int kPlain>
struct ChainShape {
  static constexpr int kHeld = kRegimes * kPlain;
  Int given_regimes, given_order, regressors, variances, given_histories;

  template <class Args>
  GPUTS_FN ChainShape(const Args& a, Int slopes)
      : given_regimes(a.regimes),
        given_order(a.order),
        regressors(slopes),
        variances(a.switching_variance ? a.regimes : 1),
        given_histories(a.regimes) {
    for (Int lag = 1; lag < a.order; ++lag) given_histories *= a.regimes;
  }

  GPUTS_FN Int regimes() const { return kRegimes ? kRegimes : given_regimes; }
  GPUTS_FN Int order() const { return kPlain ? 0 : given_order; }
  GPUTS_FN Int histories() const { return kPlain ? kRegimes : given_histories; }
  GPUTS_FN Int states() const { return regimes() * histories(); }

  // How many distinct laws a value can have, and that of a state.
  GPUTS_FN Int laws() const { return order() ? states() : regimes(); }
  GPUTS_FN Int law_of(Int state, Int regime) const { return order() ? state : regime; }

  // The position of the first parameter of each kind.
  GPUTS_FN Int mean() const { return regimes() * (regimes() - 1); }
  GPUTS_FN Int slope() const { return mean() + regimes(); }
  GPUTS_FN Int variance() const { return slope() + regressors; }
  GPUTS_FN Int ar() const { return variance() + variances; }

  // Calls body(law, its regime).
  template <class Body>
  GPUTS_FN void for_each_law(Body body) const {
    GPUTS_ROLLED for (Int first = 0; first < laws(); first += regimes()) {
      for_each<kRegimes>(regimes(), [&](Int s) { body(first + s, s); });
    }
  }

  // Calls body(state, its history, its regime, the history that follows).
  template <class Body>
  GPUTS_FN void for_each_state(Body body) const {
    const Int younger = histories() / regimes();
    for_each<kHeld>(regimes(), [&](Int oldest) {
      GPUTS_ROLLED for (Int rest = 0; rest < younger; ++rest) {
        const Int history = oldest * younger + rest;
        for_each<kRegimes>(regimes(), [&](Int s) {
          body(history * regimes() + s, history, s, rest * regimes() + s);
        });
      }
    });
  }
};

using AnyChain = ChainShape<0, 0>;

struct Regimes {
  Span<Real> transition;  // (R, R), from the row to the column.
  Span<Real> mean, variance, slope, ar;

  template <class Shape>
  GPUTS_FN Regimes(const Shape& shape, Scratch& scratch)
      : transition(scratch.take<Real>(shape.regimes() * shape.regimes())),
        mean(scratch.take<Real>(shape.regimes())),
        variance(scratch.take<Real>(shape.regimes())),
        slope(scratch.take<Real>(shape.regressors)),
        ar(scratch.take<Real>(shape.order())) {}

  GPUTS_FN void load(const AnyChain& shape, Row<const double> params) const {
    const Int count = shape.regimes();
    GPUTS_ROLLED for (Int i = 0; i < count; ++i) {
      Real left = 1.0;
      GPUTS_ROLLED for (Int j = 0; j < count; ++j) {
        const Real given = j + 1 < count ? params[j * count + i] : left;
        transition[i * count + j] = maximum(given, kLeastProbability);
        left -= given;
      }
      mean[i] = params[shape.mean() + i];
      variance[i] = params[shape.variance() + smaller(i, shape.variances - 1)];
    }
    GPUTS_ROLLED for (Int j = 0; j < shape.regressors; ++j) slope[j] = params[shape.slope() + j];
    GPUTS_ROLLED for (Int j = 0; j < shape.order(); ++j) ar[j] = params[shape.ar() + j];
  }
};

// The chain's stationary law, by eliminating one regime after another, which subtracts nothing.
struct Stationary {
  const Int count;
  const Span<Real> reduced, leaving, law;

  GPUTS_FN Stationary(Span<Real> transition, Int regimes, Scratch& scratch)
      : count(regimes),
        reduced(scratch.take<Real>(count * count)),
        leaving(scratch.take<Real>(count)),
        law(scratch.take<Real>(count)) {
    GPUTS_ROLLED for (Int j = 0; j < count * count; ++j) reduced[j] = transition[j];
    GPUTS_ROLLED for (Int n = count - 1; n > 0; --n) {
      leaving[n] = 0.0;
      GPUTS_ROLLED for (Int j = 0; j < n; ++j) leaving[n] += reduced[n * count + j];
      GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
        const Real through = reduced[i * count + n] = reduced[i * count + n] / leaving[n];
        GPUTS_ROLLED for (Int j = 0; j < n; ++j) reduced[i * count + j] +=
            through * reduced[n * count + j];
      }
    }
    law[0] = 1.0;
    GPUTS_ROLLED for (Int n = 1; n < count; ++n) {
      law[n] = 0.0;
      GPUTS_ROLLED for (Int i = 0; i < n; ++i) law[n] += law[i] * reduced[i * count + n];
      const Real shrink = 1.0 / (1.0 + law[n]);
      GPUTS_ROLLED for (Int i = 0; i <= n; ++i) law[i] *= shrink;
    }
  }

  // Overwrites a reward whose stationary mean is 0 with the v for which (I - transition) v is that.
  GPUTS_FN void accumulate(Span<Real> reward) const {
    GPUTS_ROLLED for (Int n = count - 1; n > 0; --n) {
      GPUTS_ROLLED for (Int i = 0; i < n; ++i) reward[i] += reduced[i * count + n] * reward[n];
    }
    reward[0] = 0.0;
    GPUTS_ROLLED for (Int n = 1; n < count; ++n) {
      GPUTS_ROLLED for (Int j = 1; j < n; ++j) reward[n] += reduced[n * count + j] * reward[j];
      reward[n] = reward[n] / leaving[n];
    }
  }
};
