// A kernel density (degree -1), or a local mean or line of y on x, at some points. The bandwidth is
// `given`, or where that is NaN it is (4 / 3n)^(1/5) min(deviation, interquartile range / 1.349).
// If it `searches`, it is then the multiple of that with the best leave-one-out score, which is the
// squared error, or for a density the likelihood. A grid of octaves is followed by ever finer
// steps. x, y: (N, T), NaN for no value; at: (U, M), U = 1 or N; values: (N, M).
#pragma once

#include "core/sorting.hpp"
#include "smoothers/gaussian.hpp"

constexpr int kGridPoints = 17;  // Half an octave apart, about the rule's own.
constexpr int kRefinements = 5;
constexpr double kLogTwo = 0.6931471805599453;

GPUTS_FN Real by_rule(const GaussianSmoother& sample, Scratch scratch) {
  const Span<Real> sorted = scratch.take<Real>(sample.steps);
  Real mean = 0.0, squares = 0.0;
  for (Int t = 0; t < sample.steps; ++t) mean += sample.x[t];
  mean = mean / sample.count;
  for (Int t = 0; t < sample.steps; ++t) {
    const Real apart = (sample.x[t] - mean) * sample.weight[t];
    squares = mul_add(apart, apart, squares);
    sorted[t] = select(sample.weight[t] > 0.0, sample.x[t], infinity());
  }
  sort_values(sorted, sample.steps);
  const Real deviation = sqrt(squares / (sample.count - 1.0));
  const Real middle =
      sorted_quantile(sorted, sample.count, 0.75) - sorted_quantile(sorted, sample.count, 0.25);
  const Real spread = select(middle > 0.0, minimum(deviation, middle / 1.349), deviation);
  return spread * exp(0.2 * log(4.0 / (3.0 * sample.count)));
}

GPUTS_FN Real by_cross_validation(GaussianSmoother& sample, Real start, Int degree) {
  Real best = 0.0, least = infinity(), centre = 0.0;  // In octaves from the start.
  double step = 0.5;
  GPUTS_ROLLED for (int trial = 0; trial < kGridPoints + 2 * kRefinements; ++trial) {
    const int later = trial - kGridPoints;
    if (later >= 0 && later % 2 == 0) {
      centre = best;
      step /= 2;
    }
    const Real octaves = centre + step * (later < 0 ? kGridPoints / 2 - trial : 1 - later % 2 * 2);
    sample.set_bandwidth(start * exp(kLogTwo * octaves));
    Real loss = 0.0;
    for (Int t = 0; t < sample.steps; ++t) {
      const Mask counts = sample.weight[t] > 0.0;
      const Real found = sample.estimate(sample.x[t], t, degree, counts);
      const Real error = sample.y[t] - found;
      loss += select(counts, degree < 0 ? kLogTwo * octaves - found : error * error, 0.0);
    }
    best = select(loss < least, octaves, best);
    least = minimum(least, loss);
  }
  return start * exp(kLogTwo * best);
}

GPUTS_FN void kernel_smooth(const KernelSmoothArgs& a, const Index& series, Scratch scratch) {
  GaussianSmoother sample;
  sample.steps = (a.T + kSideBySide - 1) / kSideBySide * kSideBySide;
  sample.x = scratch.take<Real>(sample.steps);
  sample.y = scratch.take<Real>(sample.steps);
  sample.weight = scratch.take<Real>(sample.steps);
  sample.terms = scratch.take<Real>(4 * (Int(kTermsAValue * double(a.T)) + 2));
  sample.count = 0.0;
  Real low = infinity(), high = -infinity(), level = not_a_number();
  for (Int t = 0; t < sample.steps; ++t) {
    const Real x = sample.x[t] = t < a.T ? a.x[series][t] : Real(not_a_number());
    sample.y[t] = t < a.T ? a.y[series][t] : x;
    sample.count += sample.weight[t] = flag(!is_nan(x));
    low = minimum(low, x);
    high = maximum(high, x);
    level = select(is_nan(level), sample.y[t], level);
  }
  sample.range = high - low;
  for (Int t = 0; t < sample.steps; ++t) {
    sample.x[t] = select(sample.weight[t] > 0.0, sample.x[t] - low, 0.0);
    sample.y[t] = select(sample.weight[t] > 0.0, sample.y[t] - level, 0.0);
  }

  Real bandwidth = a.given[series][0];
  if (any(is_nan(bandwidth)))
    bandwidth = select(is_nan(bandwidth), by_rule(sample, scratch), bandwidth);
  const Mask is_usable = bandwidth > 0.0 && is_finite(bandwidth);
  bandwidth = select(is_usable, bandwidth, 1.0);
  if (a.searches) bandwidth = by_cross_validation(sample, bandwidth, a.degree);
  a.bandwidth[series].set(0, select(is_usable, bandwidth, not_a_number()));
  if (a.M) sample.set_bandwidth(bandwidth);
  const Row<const double> points = a.at[a.U > 1 ? series : Index{}];
  for (Int m = 0; m < a.M; ++m) {
    const Real at = points[m];
    const Mask wanted = is_usable && is_finite(at);
    const Real found = sample.estimate(at - low, -1, a.degree, wanted);
    const Real value =
        a.degree < 0 ? exp(found) / (kRootTwoPi * sample.count * bandwidth) : found + level;
    a.values[series].set(m, select(wanted, value, not_a_number()));
  }
}
