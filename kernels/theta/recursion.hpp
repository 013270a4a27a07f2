// The dynamic optimised Theta model (Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler 2016).
// With A + B x the least-squares line through the values before step x = 1, 2, ..., and S the
// simple exponential smoothing of those values from 0,
//   mu(x) = S(y) + D l0 + w (D A + (x - S(x)) B),  D = (1 - alpha)^(values so far),  w = 1 - 1 /
//   theta.
// A missing value updates nothing. Errors count from the third value on. Given alpha, mu is linear
// in l0 and w, so least squares gives those two, and a search is over alpha alone.
#pragma once

#include "core/dual.hpp"
#include "core/sample.hpp"

constexpr double kLeastAlpha = 0.1, kMostAlpha = 0.99, kMostWeight = 1.0 - 0x1p-50;
// A row of `facts` has these, and then the seasonal terms from the first step on.
enum ThetaFact {
  kThetaOrigin,
  kThetaScale,
  kThetaRounding,
  kLeastWeight,
  kLargestWeight,
  kThetaMultiplies,
  kThetaFacts
};

struct RunningLine {
  Real count = 0.0, time = 0.0, mean = 0.0, spread = 0.0, cross = 0.0;

  GPUTS_FN Real slope() const { return select(spread > 0.0, cross / spread, 0.0); }
  GPUTS_FN Real intercept() const { return mul_sub(slope(), time, mean); }

  GPUTS_FN void add(Real x, Real y) {
    const Mask is_seen = !is_nan(y);
    const Real apart = select(is_seen, x - time, 0.0), value = select(is_seen, y, mean);
    count += flag(is_seen);
    const Real share = 1.0 / count;
    time = mul_add(apart, share, time);
    mean = mul_add(value - mean, share, mean);
    spread = mul_add(apart, x - time, spread);
    cross = mul_add(apart, value - mean, cross);
  }
};

// The least sum of squares at one alpha, with the l0 and w that give it.
template <class V>
struct ThetaProfile {
  V squares;
  Real level, weight, least;  // Below the last, a sum of squares is rounding alone.
};

struct ThetaSample {
  Span<Real> y, intercepts, slopes;  // The last two are NaN where an error does not count.
  Int steps;
  Real count, rounding, least_weight, largest_weight;

  template <class Values>
  GPUTS_FN void load(Values z, Real length, Values facts, Scratch& scratch) {
    steps = longest(length);
    y = scratch.take<Real>(3 * steps);
    intercepts = y + steps;
    slopes = y + 2 * steps;
    RunningLine line;
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      y[t] = z[t];
      intercepts[t] = select(line.count >= 2.0 && !is_nan(y[t]), line.intercept(), not_a_number());
      slopes[t] = line.slope();
      line.add(double(t + 1), y[t]);
    }
    count = line.count - 2.0;
    rounding = facts[kThetaRounding];
    least_weight = facts[kLeastWeight];
    largest_weight = facts[kLargestWeight];
  }

  GPUTS_FN ThetaProfile<Dual<1>> profile(Real at) const {
    using V = Dual<1>;
    const V zero(0.0), alpha = variable<V>(at, 0);
    V decay(1.0), level = zero, time = zero;
    V uu = zero, uv = zero, vv = zero, ur = zero, vr = zero, rr = zero;
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      const Mask is_seen = !is_nan(y[t]), counts = !is_nan(intercepts[t]);
      const V ahead = -time + Real(double(t + 1)), rest = select(is_seen, -level + y[t], zero);
      const V u = select(counts, decay, zero), r = select(counts, rest, zero);
      const V v =
          select(counts, mul_add(decay, Real(intercepts[t]), ahead * Real(slopes[t])), zero);
      uu = mul_add(u, u, uu);
      uv = mul_add(u, v, uv);
      vv = mul_add(v, v, vv);
      ur = mul_add(u, r, ur);
      vr = mul_add(v, r, vr);
      rr = mul_add(r, r, rr);
      const V share = alpha * flag(is_seen);
      level = mul_add(share, rest, level);
      time = mul_add(share, ahead, time);
      decay = select(decay.value > 1e-30, mul_sub(share, decay, decay), zero);
    }
    const Real part = uv.value / uu.value, spread = mul_sub(part, uv.value, vv.value);
    const Real best =
        select(spread > 1e-12 * vv.value, mul_sub(part, ur.value, vr.value) / spread, 0.0);
    const Real w = clamp(best, least_weight, largest_weight),
               l = mul_sub(w, uv.value, ur.value) / uu.value;
    const V explained = mul_add(ur, l, vr * w) * Real(2.0);
    const V fitted = mul_add(uu, l * l, mul_add(uv, 2.0 * l * w, vv * (w * w)));
    return {rr - explained + fitted, l, w, mul_add(1e-13, rr.value, count * rounding)};
  }

  // Returns n / 2 log of the sum of squares, and writes its slope. It is flat for an exact fit.
  GPUTS_FN Real objective(Real alpha, Real& slope) const {
    const auto found = profile(alpha);
    const Mask is_exact = found.squares.value <= found.least;
    slope = select(is_exact, 0.0, 0.5 * count * found.squares.tangent[0] / found.squares.value);
    return 0.5 * count * log(select(is_exact, found.least, found.squares.value));
  }
};
