// The exact diffuse log-likelihood of a local linear trend and its gradient: what
// components/slopes.hpp computes, written out for z = (1, 0) and T = (1, 1; 0, 1). With K the gain
// of the predicted state, v the error and F its variance, the pass back over the steps is
//   u = v / F - K'r,  r <- z u + T'r,  D = 1 / F + K'N K,  N <- z z' / F + (T - K z')'N (T - K z').
// The first step must be observed. A local level is the same with a slope that is known to be 0.
#pragma once

#include "core/real.hpp"

// What the pass back needs of each step.
enum TrendRecord { kLevelGain, kSlopeGain, kPrecision, kScaledError, kTrendRecord };

struct TrendVariances {
  Real irregular, level, slope;
};

// The tape holds this many steps, so that it stays in cache. Earlier stretches are filtered again.
constexpr Int kTrendStretch = 1 << 16;
constexpr Int kTrendState = 6;

struct TrendFilter {
  Real unresolved, level = 0.0, slope = 0.0, p11 = 0.0, p12 = 0.0, p22 = 0.0;
  Real squares = 0.0, count = 0.0;
  LogProduct<8> determinant = {};

  template <class Visit>
  GPUTS_FN void for_state(Visit visit) {
    visit(0, unresolved);
    visit(1, level);
    visit(2, slope);
    visit(3, p11);
    visit(4, p12);
    visit(5, p22);
  }

  // Takes the steps of y, which has NaN at gaps, from `first` to `end`, and fills the tape.
  GPUTS_FN void run(Span<Real> y, Int first, Int end, const TrendVariances& variances,
                    Span<Real> tape) {
    bool resolving = any(unresolved > 0.0);
    for (Int t = first; t < end; ++t) {
      const Mask observed = is_finite(y[t]);
      const Mask counted = resolving ? observed && unresolved == 0.0 : observed;
      const Real error = select(observed, y[t] - level, 0.0), variance = p11 + variances.irregular;
      const Real precision = select(counted, 1.0 / variance, 0.0);
      const Real m1 = p11 + p12, m2 = p12, moved = p12 + p22;  // m = T P z.
      Real level_gain = m1 * precision, slope_gain = m2 * precision;
      p11 = mul_sub(m1 * m1, precision, m1 + (moved + variances.level));
      p12 = mul_sub(m1 * m2, precision, moved);
      p22 = mul_sub(m2 * m2, precision, p22 + variances.slope);
      if (resolving) {
        // The first observation fixes the level, and the next, t steps later, the slope.
        const Mask diffuse = observed && !counted;
        const Real k2 = select(diffuse, t ? 1.0 / double(t) : 0.0, 0.0), k1 = flag(diffuse) + k2;
        const Real h1 = mul_sub(k1, 0.5 * variance, m1), h2 = mul_sub(k2, 0.5 * variance, m2);
        p11 = mul_sub(2.0 * k1, h1, p11);
        p12 = mul_sub(k1, h2, mul_sub(k2, h1, p12));
        p22 = mul_sub(2.0 * k2, h2, p22);
        level_gain += k1;
        slope_gain += k2;
        if (t > 1) determinant.sum += 2.0 * log(select(diffuse, double(t), 1.0));
        unresolved -= flag(diffuse);
        resolving = any(unresolved > 0.0);
      }
      level = mul_add(level_gain, error, level + slope);
      slope = mul_add(slope_gain, error, slope);
      determinant.multiply(select(counted, variance, 1.0));
      squares = mul_add(error * precision, error, squares);
      count += flag(observed);
      const Span<Real> kept = tape + (t - first) * kTrendRecord;
      kept[kLevelGain] = level_gain;
      kept[kSlopeGain] = slope_gain;
      kept[kPrecision] = precision;
      kept[kScaledError] = error * precision;
    }
  }

  GPUTS_FN Real loglike() const {
    const Real deviance = count * kLogTwoPi + determinant.total() + squares;
    return select(unresolved > 0.0, not_a_number(), -0.5 * deviance);
  }
};

struct TrendAdjoint {
  Real r1 = 0.0, r2 = 0.0, n11 = 0.0, n12 = 0.0, n22 = 0.0;
  Real by_irregular = 0.0, by_level = 0.0, by_slope = 0.0;

  // Undoes the steps on the tape, and sets the gradient by their y if it is wanted.
  GPUTS_FN void run(Span<Real> tape, Int steps, bool wants_by_y, Span<Real> by_y) {
    for (Int t = steps - 1; t >= 0; --t) {
      const Span<Real> kept = tape + t * kTrendRecord;
      const Real k1 = kept[kLevelGain], k2 = kept[kSlopeGain];
      const Real u = mul_sub(k1, r1, mul_sub(k2, r2, kept[kScaledError]));
      const Real g1 = mul_add(n11, k1, n12 * k2), g2 = mul_add(n12, k1, n22 * k2);  // g = N K.
      const Real curvature = mul_add(k1, g1, mul_add(k2, g2, kept[kPrecision]));
      by_irregular += mul_sub(u, u, curvature);
      by_level += mul_sub(r1, r1, n11);
      by_slope += mul_sub(r2, r2, n22);
      if (wants_by_y) by_y[t] = -u;
      r2 += r1;
      r1 += u;
      const Real first_row = n11 + n12;
      n22 = first_row + (n12 + n22);
      n12 = first_row - (g1 + g2);
      n11 = mul_sub(2.0, g1, n11) + curvature;
    }
  }
};

// Returns the log-likelihood of y (steps). It sets the gradient by the variances, and that by y if
// it is wanted.
GPUTS_FN Real trend_slopes(Span<Real> y, Int steps, Int linear, Span<Real> params,
                           Span<Real> gradient, bool wants_by_y, Span<Real> by_y, Scratch scratch) {
  const TrendVariances variances{params[0], params[1], linear ? params[2] : Real(0.0)};
  const Int last = larger(steps - 1, 0) / kTrendStretch;
  const Span<Real> tape = scratch.take<Real>(smaller(steps, kTrendStretch) * kTrendRecord);
  const Span<Real> states = scratch.take<Real>(last * kTrendState);
  TrendFilter filter{double(1 + linear)};
  TrendAdjoint back;
  Real loglike = 0.0;
  // One loop goes out to the last stretch and back, so that the filter is compiled once.
  for (Int turn = 0; turn <= 2 * last; ++turn) {
    const Int stretch = smaller(turn, 2 * last - turn), first = stretch * kTrendStretch;
    const Int end = smaller(first + kTrendStretch, steps);
    const Span<Real> state = states + stretch * kTrendState;
    if (turn < last) filter.for_state([&](Int j, Real& entry) { state[j] = entry; });
    if (turn > last) filter.for_state([&](Int j, Real& entry) { entry = state[j]; });
    filter.run(y, first, end, variances, tape);
    if (turn == last) loglike = filter.loglike();
    if (turn >= last) back.run(tape, end - first, wants_by_y, by_y + first);
  }
  gradient[0] = -0.5 * back.by_irregular;
  gradient[1] = -0.5 * back.by_level;
  if (linear) gradient[2] = -0.5 * back.by_slope;
  return loglike;
}
