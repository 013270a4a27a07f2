// The log-likelihood at given parameters, its gradient, and the mean squared error, all in the
// caller's units. Where I is P, `matrix` is minus the Hessian, by central differences of the
// gradient, or with `by_scores` the sum of the outer products of the steps' scores.
// params, score: (N, P); choice: (N, 3); matrix: (N, I, I).
#pragma once

#include "ets/likelihood.hpp"

constexpr double kEtsStep = 1e-6;

// Returns minus the log-likelihood in the sample's units, and writes its whole gradient.
GPUTS_FN Real with_gradient(EtsLikelihood<kEachItsOwn>& likelihood, Int size, Span<Real> gradient) {
  const Real sigma2 = likelihood.smoother.theta[size - 1];
  likelihood.forward<true>();
  likelihood.backward(sigma2, gradient);
  gradient[size - 1] = 0.5 * (likelihood.sample.count - likelihood.squares / sigma2) / sigma2;
  return likelihood.value(sigma2);
}

GPUTS_FN void score_products(const EtsLikelihood<kEachItsOwn>& likelihood, Int size,
                             Span<Real> lower, Scratch scratch) {
  const Span<Real> seeds = scratch.take<Real>(size * size), score = scratch.take<Real>(size);
  const Real precision = 1.0 / likelihood.smoother.theta[size - 1];
  fill_zero<Real>(seeds, size * size);
  GPUTS_ROLLED for (Int j = 0; j < size; ++j) seeds[j * size + j] = 1.0;
  likelihood.slopes(seeds, size, scratch, [&](const EtsStep& step, Real weight, Span<Real> slopes) {
    const Real by_mean = likelihood.by_mean(step.miss, weight, precision);
    const Real error = step.miss * weight;
    GPUTS_ROLLED for (Int j = 0; j < size; ++j) score[j] = by_mean * slopes[j];
    score[size - 1] = 0.5 * (1.0 - error * error * precision) * precision;
    add_outer(lower, score, size, flag(step.is_seen));
  });
}

GPUTS_FN void ets_evaluate(const EtsEvaluateArgs& a, const Index& series, Scratch scratch) {
  GivenEts given;
  given.load(a, series, scratch);
  const Sample& sample = given.sample;
  const Span<Real> theta = given.smoother.theta;
  const Span<Real> gradient = scratch.take<Real>(a.P), lower = scratch.take<Real>(a.I * a.I);
  EtsLikelihood<kEachItsOwn> likelihood(given.smoother, sample, scratch);
  const Mask is_outside =
      (given.smoother.is_relative || given.smoother.multiplies) && sample.least <= 0.0;
  fill_zero<Real>(lower, a.I * a.I);
  // One loop, so that the two passes are compiled once. Its last turn is at the parameters.
  GPUTS_ROLLED for (Int turn = a.by_scores ? 0 : 2 * a.I; turn >= 0; --turn) {
    const Int j = turn ? (turn - 1) / 2 : 0;
    const Real kept = theta[j];
    const Real size = j + 1 == a.P ? kept
                      : j >= kInitialSeasons
                          ? given.smoother.either(minimum(sample.scale / sample.peak, 1.0), 1.0)
                          : Real(1.0);
    const Real step = turn ? (turn % 2 ? kEtsStep : -kEtsStep) * size : Real(0.0);
    theta[j] = kept + step;
    const Real value = with_gradient(likelihood, a.P, gradient);
    const Real per_step = 0.5 / (theta[j] - kept);
    theta[j] = kept;
    GPUTS_ROLLED for (Int i = j; turn && i < a.P; ++i) lower[i * a.P + j] += gradient[i] * per_step;
    if (turn) continue;
    const Real loglike =
        select(is_outside, not_a_number(), -value - sample.count * log(sample.scale));
    const Mask is_valid = is_finite(loglike);
    a.loglike[series].set(0, select(is_valid, loglike, not_a_number()));
    GPUTS_ROLLED for (Int i = 0; i < a.P; ++i) {
      a.score[series].set(i, select(is_valid, -gradient[i] / given.unit_of(i), not_a_number()));
    }
    const Real least =
        select(given.smoother.is_relative, kRoundingShare * kRoundingShare, sample.rounding());
    const Real variance = likelihood.squares / sample.count;
    a.variance[series].set(0,
                           select(variance < 2.0 * least, 0.0, variance * given.unit_of(a.P - 1)));
  }
  if (a.I && a.by_scores) score_products(likelihood, a.P, lower, scratch);
  GPUTS_ROLLED for (Int i = 0; i < a.I; ++i) {
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) {
      const Real entry = lower[i * a.P + j] / given.unit_of(i) / given.unit_of(j);
      a.matrix[series].set(i * a.P + j, entry);
      a.matrix[series].set(j * a.P + i, entry);
    }
  }
}
