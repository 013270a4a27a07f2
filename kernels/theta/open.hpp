// Each series, adjusted for its season and standardised, and a search from the best of a few
// alphas.
//
// A series of at least two periods is seasonal if its autocorrelation at that lag is significant at
// 10% by Bartlett's formula. Its terms are then those of the classical decomposition: means of the
// ratios to a centred moving average if all are well above 0, and else of the differences. A row of
// `given` has an alpha to start from and a w, which with `keeps_smoothing` both stay as they are.
// y, z: (N, T); given: (N or 0, 2); facts: (N, 6 + m); state: (N, W); trial: (N, 1).
#pragma once

#include "core/ring.hpp"
#include "search/state.hpp"
#include "theta/recursion.hpp"

constexpr double kSeasonalCritical = 1.6448536269514722, kLeastFactor = 0.01;
constexpr int kAlphaGrid = 5;

GPUTS_FN Mask shows_season(const Sample& sample, Real length, Int period, Scratch scratch) {
  const Span<Real> e = scratch.take<Real>(sample.steps);
  const Real unit = 1.0 / maximum(sample.peak, 1e-300);
  Real mean = 0.0, earlier = 0.0, variance = 0.0, latest = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < sample.steps; ++t) {
    e[t] = (sample.y[t] - sample.y[0]) * unit;
    mean += select(is_nan(e[t]), 0.0, e[t]);
  }
  mean = mean / sample.count;
  GPUTS_ROLLED for (Int t = 0; t < sample.steps; ++t) e[t] = select(is_nan(e[t]), 0.0, e[t] - mean);
  GPUTS_ROLLED for (Int lag = 0; lag <= period; ++lag) {
    Real sum = 0.0;
    GPUTS_ROLLED for (Int t = lag; t < sample.steps; ++t) sum = mul_add(e[t], e[t - lag], sum);
    if (!lag) variance = sum;
    earlier = mul_add(latest, latest, earlier);
    if (lag) latest = sum / variance * (length / sample.count);
  }
  const Real bound = kSeasonalCritical * sqrt((1.0 + 2.0 * earlier) / sample.count);
  return length >= double(2 * period) && fabs(latest) > bound;
}

// Writes the terms of both kinds, which are NaN if a season has no value away from the ends.
GPUTS_FN void classical_terms(const Sample& sample, Real length, Int period, Span<Real> added,
                              Span<Real> factors, Scratch scratch) {
  const Int half = period / 2;
  const Span<Real> counts = scratch.take<Real>(period);
  const Span<Real> sums = scratch.take<Real>(sample.steps + 1),
                   seen = scratch.take<Real>(sample.steps + 1);
  sums[0] = seen[0] = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < sample.steps; ++t) {
    const Mask is_seen = !is_nan(sample.y[t]);
    sums[t + 1] = sums[t] + select(is_seen, sample.y[t] - sample.y[0], 0.0);
    seen[t + 1] = seen[t] + flag(is_seen);
  }
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) counts[j] = added[j] = factors[j] = 0.0;
  GPUTS_ROLLED for (Int t = half, place = half; t + half < sample.steps; ++t) {
    const auto window = [&](Span<Real> running) {
      const Int first = t - half, end = t + half + 1;
      return (running[first + period] - running[first]) + (running[end] - running[end - period]);
    };
    const Real trend = sample.y[0] + window(sums) / window(seen);
    const Mask counts_here = !is_nan(sample.y[t]) && length > double(t + half);
    counts[place] += flag(counts_here);
    added[place] += select(counts_here, sample.y[t] - trend, 0.0);
    factors[place] += select(counts_here, sample.y[t] / trend, 0.0);
    place = next_place(place, period);
  }
  Real shift = 0.0, product = 0.0;
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) {
    shift += added[j] = added[j] / counts[j];
    product += factors[j] = factors[j] / counts[j];
  }
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) {
    added[j] -= shift / double(period);
    factors[j] *= double(period) / product;
  }
}

// Takes the season out of the sample, and writes what it was.
GPUTS_FN void adjust(Sample& sample, Real length, Int period, Span<Real> facts, Scratch scratch) {
  const Span<Real> terms = facts + kThetaFacts, factors = scratch.take<Real>(period);
  fill_zero<Real>(facts + kThetaMultiplies, period + 1);
  if (period == 1 || sample.steps < 2 * period) return;
  Mask is_seasonal = shows_season(sample, length, period, scratch);
  if (!any(is_seasonal)) return;
  classical_terms(sample, length, period, terms, factors, scratch);
  is_seasonal = is_seasonal && is_finite(terms[0]);
  Mask multiplies = is_seasonal && sample.least > 0.0;
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) multiplies =
      multiplies && factors[j] >= kLeastFactor;
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) {
    terms[j] = select(multiplies, factors[j], select(is_seasonal, terms[j], 0.0));
  }
  facts[kThetaMultiplies] = flag(multiplies);
  GPUTS_ROLLED for (Int t = 0, place = 0; t < sample.steps;
                    ++t, place = next_place(place, period)) {
    sample.y[t] = select(multiplies, sample.y[t] / terms[place], sample.y[t] - terms[place]);
  }
}

GPUTS_FN void theta_open(const ThetaOpenArgs& a, const Index& series, Scratch scratch) {
  const Real length = a.length[series][0];
  const Span<Real> facts = scratch.take<Real>(a.F);
  Sample sample;
  sample.load(a.y[series], length, scratch);
  adjust(sample, length, a.F - kThetaFacts, facts, scratch);
  sample.standardize(true);
  const Real given = a.G ? a.given[series][0] : Real(not_a_number());
  const Real weight = a.G ? a.given[series][1] : Real(0.0);
  const Mask is_kept = !is_nan(given) && a.keeps_smoothing != 0;
  facts[kThetaOrigin] = sample.origin;
  facts[kThetaScale] = sample.scale;
  facts[kThetaRounding] = sample.rounding();
  facts[kLeastWeight] = select(is_kept, weight, 0.0);
  facts[kLargestWeight] = select(is_kept, weight, kMostWeight);
  GPUTS_ROLLED for (Int j = 0; j < a.F; ++j) a.facts[series].set(j, facts[j]);
  GPUTS_ROLLED for (Int t = 0; t < a.T; ++t) {
    a.z[series].set(t, t < sample.steps ? Real(sample.y[t]) : Real(not_a_number()));
  }

  ThetaSample own;
  own.load(sample.y, length, facts, scratch);
  Real start = kMostAlpha, least = infinity(), slope;
  GPUTS_ROLLED for (int j = 0; j < kAlphaGrid && any(is_nan(given)); ++j) {
    const double alpha = kLeastAlpha + (kMostAlpha - kLeastAlpha) * double(j * (j + 4)) / 32.0;
    const Real value = own.objective(alpha, slope);
    const Mask is_better = value < least - 1e-6;
    start = select(is_better, alpha, start);
    least = select(is_better, value, least);
  }
  start = clamp(select(is_nan(given), start, given), kLeastAlpha, kMostAlpha);
  const SearchRow<double> row{a.state[series], 1};
  open_search(
      row, a.trial[series], 0, [&](Int) { return start; },
      [&](Int) { return select(is_kept, start, kLeastAlpha); },
      [&](Int) { return select(is_kept, start, kMostAlpha); });
  row.curvature().set(0, own.count / (start * (2.0 - start)));  // That of an MA(1) of the changes.
}
