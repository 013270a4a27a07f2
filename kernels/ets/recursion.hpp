// Exponential smoothing, in the form that statsmodels computes. With the level l, the slope b and
// the seasonal term s of m steps before, L = l + phi b, the prediction is mu = L + s or L s, and
// with d = y - mu, which is 0 where y is missing,
//   l' = L + alpha d,      b' = phi b + beta d,      s' = s + gamma d        (additive season),
//   l' = L + alpha d / s,  b' = phi b + beta d / s,  s' = s + gamma d / l'   (multiplicative).
// The error is d, or d / mu if it is relative. A model that lacks a term has it at 0, and phi at 1.
//
// A row of parameters has the six below, then the initial seasonal terms, the latest first, and
// then the errors' variance.
#pragma once

#include "core/ring.hpp"
#include "core/sample.hpp"

enum EtsParameter { kAlpha, kBeta, kGamma, kPhi, kInitialLevel, kInitialSlope, kInitialSeasons };
// How the lanes' seasons act. The first two spare a search the work of the other.
enum SeasonKind { kAllAdd, kAllMultiply, kEachItsOwn };

struct EtsStep {
  Real slope, base, season, mean, miss;  // b, L, s, mu and d, before the update.
  Mask is_seen;
};

template <int kSeason>
struct Smoother {
  Span<Real> theta;  // The parameters, in the sample's units.
  Int period;
  Mask multiplies, is_relative;

  GPUTS_FN Real either(Real multiplied, Real added) const {
    if constexpr (kSeason == kEachItsOwn) return select(multiplies, multiplied, added);
    return kSeason == kAllMultiply ? multiplied : added;
  }

  // What d is multiplied by to update a term, given the other term.
  GPUTS_FN Real gain(Mask is_seen, Real other) const {
    return either(select(is_seen, 1.0 / other, 0.0), 1.0);
  }

  GPUTS_FN Int slot_of(Int place) const { return kInitialSeasons + period - 1 - place; }

  // Calls visit(t, place, step, l', b') for each step, and leaves the seasonal terms in the ring.
  template <class Visit>
  GPUTS_FN void run(const Sample& sample, Span<Real> ring, Visit visit) const {
    const Real alpha = theta[kAlpha], beta = theta[kBeta], gamma = theta[kGamma], phi = theta[kPhi];
    Real level = theta[kInitialLevel], slope = theta[kInitialSlope];
    GPUTS_ROLLED for (Int place = 0; place < period; ++place) ring[place] = theta[slot_of(place)];
    GPUTS_ROLLED for (Int t = 0, place = 0; t < sample.steps; ++t) {
      const Real value = sample.y[t];
      EtsStep step;
      step.slope = slope;
      step.base = mul_add(phi, slope, level);
      step.season = ring[place];
      step.mean = either(step.base * step.season, step.base + step.season);
      step.is_seen = !is_nan(value);
      step.miss = select(step.is_seen, value - step.mean, 0.0);
      const Real per_season = gain(step.is_seen, step.season);
      level = mul_add(alpha * per_season, step.miss, step.base);
      slope = mul_add(beta * per_season, step.miss, phi * slope);
      ring[place] = mul_add(gamma * gain(step.is_seen, level), step.miss, step.season);
      visit(t, place, step, level, slope);
      place = next_place(place, period);
    }
  }
};

// A series with parameters of its own form, for the kernels that are given both.
struct GivenEts {
  Sample sample;
  Smoother<kEachItsOwn> smoother;

  // choice: (N, 3), the error, the trend and the season; params: (N, P).
  template <class Args>
  GPUTS_FN void load(const Args& a, const Index& series, Scratch& scratch) {
    smoother.period = a.P - kInitialSeasons - 1;
    smoother.is_relative = a.choice[series][0] == 1.0;
    smoother.multiplies = a.choice[series][2] == 2.0;
    smoother.theta = scratch.take<Real>(a.P);
    sample.load(a.y[series], a.length[series][0], scratch);
    sample.standardize(!(smoother.is_relative || smoother.multiplies));
    GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
      const Real origin = j == kInitialLevel ? sample.origin : Real(0.0);
      smoother.theta[j] = (a.params[series][j] - origin) / unit_of(j);
    }
  }

  GPUTS_FN Real unit_of(Int j) const {
    if (j < kInitialLevel) return 1.0;
    if (j < kInitialSeasons) return sample.scale;
    if (j < kInitialSeasons + smoother.period) return smoother.either(1.0, sample.scale);
    return select(smoother.is_relative, 1.0, sample.scale * sample.scale);
  }
};
