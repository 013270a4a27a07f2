// Sums of Gaussian weights w = exp(-u^2 / 2), u = (x(t) - at) / bandwidth, over a sample.
//
// Over a period L that exceeds the data's range by kReach bandwidths, w is a short Fourier series,
//   w = sqrt(2 pi) / L (1 + 2 times the sum over k of exp(-f^2 / 2) cos(f u)),  f = 2 pi k / L,
// to rounding. So the sums at every point follow from those of cos(f x) and sin(f x), and their
// derivatives give the sums of w u and w u^2. That rounding is not relative to the result, so a
// point with little weight, or a sample that would need many terms, takes the sum itself.
#pragma once

#include "core/circle.hpp"

constexpr double kReach = 9.0;
constexpr double kLeastWeight = 1e-5;  // As a share of the sample's size.
constexpr double kTermsAValue = 0.5;
constexpr double kRootTwoPi = 2.5066282746310002;
constexpr int kSideBySide = 4;  // Independent chains of rotations, to hide their latency.

// The sums of w, w u, w u^2, w y and w u y. Here u is less `offset`, and w is over exp(-lift).
struct WeightedSums {
  Real w, wu, wuu, wy, wuy, offset, lift;

  GPUTS_FN Real spread() const { return wuu - wu * wu / w; }

  // The logarithm of the weights' sum for degree -1, else the local mean or the local line's value.
  GPUTS_FN Real estimate(Int degree) const {
    if (degree < 0) return log(w) - lift;
    const Real mean = wy / w;
    if (!degree) return mean;
    const Real slope = select(spread() > 1e-10 * (w + wuu), mul_sub(wu, mean, wuy) / spread(), 0.0);
    return mul_sub(slope, wu / w + offset, mean);
  }
};

struct GaussianSmoother {
  Span<Real> x, y, weight;  // (steps), from the least x, with a weight of 0 for no value.
  Int steps;                // A multiple of kSideBySide.
  Real count, range;
  Span<Real> terms;  // (K, 4) the damped sums of cos, sin, y cos and y sin.
  Real per_bandwidth, period;
  Int used_terms;
  Mask has_series;

  GPUTS_FN void set_bandwidth(Real bandwidth) {
    per_bandwidth = 1.0 / bandwidth;
    period = range * per_bandwidth + 2.0 * kReach;
    const Real needed = kReach * period / (2.0 * kPi) + 1.0;
    has_series = needed < kTermsAValue * count;
    used_terms = longest(select(has_series, needed, 0.0)) + 1;
    fill_zero<Real>(terms, 4 * used_terms);
    for (Int t = 0; t < steps && any(has_series); t += kSideBySide) {
      Rotation turn[kSideBySide], wave[kSideBySide];
      GPUTS_UNROLL for (int i = 0; i < kSideBySide; ++i) {
        turn[i] = rotation_by(x[t + i] * per_bandwidth / period);
        wave[i] = {weight[t + i], 0.0};
      }
      for (Int k = 0; k < used_terms; ++k) {
        const Span<Real> sums = terms + 4 * k;
        Real cosines = sums[0], sines = sums[1], y_cosines = sums[2], y_sines = sums[3];
        GPUTS_UNROLL for (int i = 0; i < kSideBySide; ++i) {
          cosines += wave[i].cosine;
          sines += wave[i].sine;
          y_cosines = mul_add(wave[i].cosine, y[t + i], y_cosines);
          y_sines = mul_add(wave[i].sine, y[t + i], y_sines);
          wave[i] = wave[i] * turn[i];
        }
        sums[0] = cosines;
        sums[1] = sines;
        sums[2] = y_cosines;
        sums[3] = y_sines;
      }
    }
    for (Int k = 0; k < used_terms; ++k) {
      const Real f = 2.0 * kPi * double(k) / period;
      const Real damping = (k ? 2.0 : 1.0) * kRootTwoPi / period * exp(-0.5 * f * f);
      for (Int j = 4 * k; j < 4 * k + 4; ++j) {
        terms[j] = select(needed > double(k), damping * terms[j], 0.0);
      }
    }
  }

  GPUTS_FN WeightedSums by_series(Real at) const {
    WeightedSums sums = {};
    const Rotation turn = rotation_by(at * per_bandwidth / period);
    const Real spacing = 2.0 * kPi / period;
    Rotation wave = {1.0, 0.0};
    Real f = 0.0;
    for (Int k = 0; k < used_terms; ++k, wave = wave * turn, f += spacing) {
      const Span<Real> own = terms + 4 * k;
      const Real even = mul_add(own[0], wave.cosine, own[1] * wave.sine);
      sums.w += even;
      sums.wuu = mul_sub(f * f, even, sums.wuu);
      sums.wu = mul_add(f, mul_sub(own[0], wave.sine, own[1] * wave.cosine), sums.wu);
      sums.wy += mul_add(own[2], wave.cosine, own[3] * wave.sine);
      sums.wuy = mul_add(f, mul_sub(own[2], wave.sine, own[3] * wave.cosine), sums.wuy);
    }
    sums.wuu += sums.w;
    return sums;
  }

  // The weights are relative to that of the nearest value, so they never all vanish.
  GPUTS_FN WeightedSums directly(Real at, Int left_out) const {
    WeightedSums sums = {};
    sums.offset = infinity();
    for (Int t = 0; t < steps; ++t) {
      const Real u = (x[t] - at) * per_bandwidth;
      const Mask is_nearer = weight[t] > 0.0 && fabs(u) < fabs(sums.offset);
      if (t != left_out) sums.offset = select(is_nearer, u, sums.offset);
    }
    sums.lift = 0.5 * sums.offset * sums.offset;
    for (Int t = 0; t < steps; ++t) {
      const Real u = (x[t] - at) * per_bandwidth - sums.offset;
      const Real exponent = -u * mul_add(0.5, u, sums.offset);
      const Mask counts = weight[t] > 0.0 && exponent > -kReach * kReach;
      if (t == left_out || !any(counts)) continue;
      const Real w = select(counts, exp(exponent), 0.0);
      const Real wu = w * u;
      sums.w += w;
      sums.wu += wu;
      sums.wuu = mul_add(wu, u, sums.wuu);
      sums.wy = mul_add(w, y[t], sums.wy);
      sums.wuy = mul_add(wu, y[t], sums.wuy);
    }
    return sums;
  }

  // The estimate at a point, which is x(left_out) unless that is -1. Only `wanted` lanes are right.
  GPUTS_FN Real estimate(Real at, Int left_out, Int degree, Mask wanted) const {
    WeightedSums sums = by_series(at);
    if (left_out >= 0) {
      sums.w -= 1.0;
      sums.wy -= y[left_out];
    }
    const Real least = kLeastWeight * count;
    const Real beyond = maximum(-at, at - range) * per_bandwidth;
    Mask is_sound = has_series && beyond < kReach && sums.w > least;
    if (degree > 0) is_sound = is_sound && sums.spread() > least;
    const Real quick = sums.estimate(degree);
    if (!any(wanted && !is_sound)) return quick;
    return select(is_sound, quick, directly(at, left_out).estimate(degree));
  }
};
