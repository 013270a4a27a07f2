// Minus the log-likelihood of the recursion in ets/recursion.hpp, over its n observed steps,
//   n / 2 log(2 pi sigma2) + sum e^2 / (2 sigma2) + sum log mu (the last for relative errors),
// with its gradient by a backward pass, and the slopes of each step's mu by a forward one.
#pragma once

#include "ets/recursion.hpp"

template <int kSeason>
struct EtsLikelihood {
  const Smoother<kSeason>& smoother;
  const Sample& sample;
  Span<Real> ring, tape;
  Real squares, logs;  // The sums of e^2 and of log mu. The latter is NaN if a mu is not positive.

  static constexpr Int kTaped = 4;

  GPUTS_FN EtsLikelihood(const Smoother<kSeason>& own, const Sample& values, Scratch& scratch)
      : smoother(own),
        sample(values),
        ring(scratch.take<Real>(own.period)),
        tape(scratch.take<Real>(kTaped * values.steps)) {}

  template <bool kAnyRelative>
  GPUTS_FN void forward() {
    Real sum = 0.0;
    Mask is_outside = false;
    LogProduct<8> product;
    smoother.run(sample, ring, [&](Int t, Int, const EtsStep& step, Real, Real) {
      Real weight = 1.0;
      if constexpr (kAnyRelative) {
        const Mask divides = smoother.is_relative && step.is_seen;
        const Real mean = select(divides, step.mean, 1.0);
        is_outside = is_outside || !(mean > 0.0);
        product.multiply(mean);
        weight = 1.0 / mean;
      }
      sum = mul_add(step.miss * weight, step.miss * weight, sum);
      tape[kTaped * t] = step.slope;
      tape[kTaped * t + 1] = step.base;
      tape[kTaped * t + 2] = step.season;
      tape[kTaped * t + 3] = weight;
    });
    squares = sum;
    logs = kAnyRelative ? select(is_outside, not_a_number(), product.total()) : Real(0.0);
  }

  GPUTS_FN void forward() {
    if (any(smoother.is_relative)) {
      forward<true>();
    } else {
      forward<false>();
    }
  }

  GPUTS_FN Real value(Real sigma2) const {
    return 0.5 * (sample.count * (kLogTwoPi + log(sigma2)) + squares / sigma2) + logs;
  }

  // The derivative of one step's term with respect to its mu. The weight is 1 or 1 / mu.
  GPUTS_FN Real by_mean(Real miss, Real weight, Real precision) const {
    const Real error = miss * weight, relative = flag(smoother.is_relative);
    return weight * mul_sub(error * precision, mul_add(relative, error, 1.0), relative);
  }

  // After forward(), it writes the gradient for all the parameters but sigma2.
  GPUTS_FN void backward(Real sigma2, Span<Real> gradient) const {
    const Span<Real> theta = smoother.theta;
    const Real alpha = theta[kAlpha], beta = theta[kBeta], gamma = theta[kGamma], phi = theta[kPhi];
    const Real precision = 1.0 / sigma2;
    Real of_level = 0.0, of_slope = 0.0, of_alpha = 0.0, of_beta = 0.0, of_gamma = 0.0,
         of_phi = 0.0;
    fill_zero<Real>(ring, smoother.period);
    Int place = sample.steps % smoother.period;
    GPUTS_ROLLED for (Int t = sample.steps - 1; t >= 0; --t) {
      place = (place ? place : smoother.period) - 1;
      const Real base = tape[kTaped * t + 1], season = tape[kTaped * t + 2];
      const Mask is_seen = !is_nan(sample.y[t]);
      const Real mean = smoother.either(base * season, base + season);
      const Real miss = select(is_seen, sample.y[t] - mean, 0.0);
      const Real per_season = smoother.gain(is_seen, season), change = miss * per_season;
      const Real per_level = smoother.gain(is_seen, mul_add(alpha, change, base));
      const Real of_later = ring[place], of_update = of_later * per_level;

      of_gamma = mul_add(of_update, miss, of_gamma);
      of_level = smoother.either(mul_sub(gamma * of_update, miss * per_level, of_level), of_level);
      of_alpha = mul_add(of_level, change, of_alpha);
      of_beta = mul_add(of_slope, change, of_beta);
      const Real through_level = mul_add(alpha, of_level, beta * of_slope) * per_season;
      const Real direct = mul_sub(gamma, of_update, by_mean(miss, tape[kTaped * t + 3], precision));
      const Real of_mean = select(is_seen, direct - through_level, 0.0);
      ring[place] = of_later + smoother.either(of_mean * base - through_level * change, of_mean);
      of_level = smoother.either(mul_add(of_mean, season, of_level), of_level + of_mean);
      of_phi = mul_add(of_slope + of_level, tape[kTaped * t], of_phi);
      of_slope = phi * (of_slope + of_level);
    }
    gradient[kAlpha] = of_alpha;
    gradient[kBeta] = of_beta;
    gradient[kGamma] = of_gamma;
    gradient[kPhi] = of_phi;
    gradient[kInitialLevel] = of_level;
    gradient[kInitialSlope] = of_slope;
    GPUTS_ROLLED for (Int j = 0; j < smoother.period; ++j) gradient[smoother.slot_of(j)] = ring[j];
  }

  // Calls visit(step, weight, slopes) with mu's slopes in n directions, after forward(). `seeds`
  // (6 + m, n) has those of the parameters, and is overwritten.
  template <class Visit>
  GPUTS_FN void slopes(Span<Real> seeds, Int n, Scratch scratch, Visit visit) const {
    const Span<Real> theta = smoother.theta, of_mean = scratch.take<Real>(n);
    const Span<Real> levels = seeds + kInitialLevel * n, trends = seeds + kInitialSlope * n;
    smoother.run(sample, ring, [&](Int t, Int place, const EtsStep& step, Real level, Real) {
      const Span<Real> seasons = seeds + smoother.slot_of(place) * n;
      const Real per_season = smoother.gain(step.is_seen, step.season);
      const Real per_level = smoother.gain(step.is_seen, level);
      const Real change = step.miss * per_season, shift = step.miss * per_level;
      GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
        const Real damped = mul_add(seeds[kPhi * n + j], step.slope, theta[kPhi] * trends[j]);
        const Real base = levels[j] + damped, season = seasons[j];
        const Real mean =
            smoother.either(mul_add(base, step.season, step.base * season), base + season);
        const Real rise = of_mean[j] = select(step.is_seen, mean, 0.0);
        const Real fall = smoother.either(mul_add(change, season, rise) * per_season, rise);
        levels[j] = mul_sub(theta[kAlpha], fall, mul_add(seeds[kAlpha * n + j], change, base));
        trends[j] = mul_sub(theta[kBeta], fall, mul_add(seeds[kBeta * n + j], change, damped));
        const Real drop = smoother.either(mul_add(shift, levels[j], rise) * per_level, rise);
        seasons[j] = mul_sub(theta[kGamma], drop, mul_add(seeds[kGamma * n + j], shift, season));
      }
      visit(step, Real(tape[kTaped * t + 3]), of_mean);
    });
  }
};

// Adds weight x x' to the lower triangle of a matrix (n, n).
GPUTS_FN void add_outer(Span<Real> lower, Span<Real> x, Int n, Real weight) {
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    const Real weighted = weight * x[i];
    const Span<Real> row = lower + i * n;
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) row[j] = mul_add(weighted, x[j], row[j]);
  }
}
