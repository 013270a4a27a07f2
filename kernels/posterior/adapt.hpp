// The next proposal, from points with the logs of their importance weights w. It has their weighted
// mean and covariance, and J centres that are resampled from them, whitened and shrunk by `shrink`.
// Where the effective share of the points, (sum w)^2 / (D sum w^2), is below kLeastShare, the
// weights are first raised to the power that brings it there, which goes only part of the way.
// points: (N, D, Q); log_weight: (N, D), -infinity outside the space; root: (N, Q, Q);
// centres: (N, J, Q); share: (N), before any such power.
#pragma once

#include "linear/triangle.hpp"

constexpr double kLeastShare = 0.125;
constexpr int kPowerSteps = 12;

GPUTS_FN void adapt_proposal(const AdaptProposalArgs& a, const Index& series, Scratch scratch) {
  const Row<const double> points = a.points[series];
  const Span<Real> logs = scratch.take<Real>(a.D), weight = scratch.take<Real>(a.D);
  Real peak = -infinity(), inside = 0.0;
  for (Int d = 0; d < a.D; ++d) {
    peak = maximum(peak, logs[d] = a.log_weight[series][d]);
    inside += flag(is_finite(logs[d]));
  }
  Real total = 0.0, low = 0.0, high = 30.0, halvings = 0.0;
  Mask is_enough = false;
  GPUTS_ROLLED for (int step = 0; step <= kPowerSteps && !all(is_enough); ++step) {
    const Real power = exp(-0.6931471805599453 * halvings);
    Real squares = 0.0;
    total = 0.0;
    for (Int d = 0; d < a.D; ++d) {
      total += weight[d] = exp(power * (logs[d] - peak));
      squares = mul_add(weight[d], weight[d], squares);
    }
    const Real effective = total * total / squares;
    const Mask suffices = effective >= minimum(kLeastShare * double(a.D), 0.5 * inside);
    if (!step) {
      a.share[series].set(0, effective / double(a.D));
      is_enough = suffices;
    }
    high = select(suffices, halvings, high);
    low = select(suffices, low, halvings);
    halvings = 0.5 * (low + high);
  }

  const Span<Real> mean = scratch.take<Real>(a.Q), apart = scratch.take<Real>(a.Q);
  const Triangle r(a.Q, scratch);
  fill_zero<Real>(mean, a.Q);
  fill_zero<Real>(r.entries, a.Q * (a.Q + 1) / 2);
  for (Int d = 0; d < a.D; ++d) {
    weight[d] = weight[d] / total;
    for (Int j = 0; j < a.Q; ++j) mean[j] = mul_add(weight[d], points[d * a.Q + j], mean[j]);
  }
  for (Int d = 0; d < a.D; ++d) {
    for (Int j = 0; j < a.Q; ++j) apart[j] = points[d * a.Q + j] - mean[j];
    for (Int i = 0; i < a.Q; ++i) take_multiple(r[i], -weight[d] * apart[i], apart, i, a.Q);
  }
  for (Int i = 0; i < a.Q; ++i) {
    factor_row(r, i);
    a.mean[series].set(i, mean[i]);
    for (Int j = 0; j < a.Q; ++j)
      a.root[series].set(i * a.Q + j, j <= i ? Real(r[j][i]) : Real(0.0));
  }

  // Centre c is the point at which the weights' running sum passes (c + 1/2) / J.
  const Span<Real> picks = scratch.take<Real>(a.J);
  fill_zero<Real>(picks, a.J);
  Real sum = 0.0;
  for (Int d = 0; d + 1 < a.D; ++d) {
    sum += weight[d];
    for (Int c = 0; c < a.J; ++c) picks[c] += flag(sum * double(a.J) < double(c) + 0.5);
  }
  GPUTS_ROLLED for (Int c = 0; c < a.J; ++c) {
    for (Int i = 0; i < a.Q; ++i) {
      Real value = 0.0;
      GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) {
        set_lane(value, l, a.points.at(lane_of(series, l), Int(lane_of(picks[c], l)) * a.Q + i));
      }
      value -= mean[i];
      for (Int j = 0; j < i; ++j) value = mul_sub(r[j][i], apart[j], value);
      apart[i] = value / r[i][i];
      a.centres[series].set(c * a.Q + i, a.shrink * apart[i]);
    }
  }
}
