// What stochastic/quadrature.hpp finds for y / scale, at one point (N, 3) for each series.
// found: (N, W, 7), W = T or 0, and NaN past the end. For each step it has, given the past, the
// return's variance, the probability of a lower one and its log density; and given all the data,
// the means of exp(h / 2), of exp(h) and of h, and the variance of h.
// state: (N, 2) the mean and the variance of the last h.
#pragma once

#include "core/normal.hpp"
#include "stochastic/quadrature.hpp"

GPUTS_FN void sv_filter(const SvFilterArgs& a, Int n, Team team) {
  const Quadrature rule(team, &a.y.at(n), a.length.at(n), a.scale.at(n), a.points.at(n, 0),
                        a.points.at(n, 1), a.points.at(n, 2));
  const Members& members = rule.members;
  const auto write = [&](Int t, Int place, double value) {
    if (team.rank == 0) a.found.at(n, t * a.F + place) = value;
  };
  rule.forward([&](Int t, double term) {
    if (!a.W) return;
    const double value = rule.y[t] * rule.shrink;
    Real variance = 0.0, below = 0.0;
    members.for_each_strip(rule.stride, [&](Int j) {
      const Real prior = load_strip(rule.target + j), precision = load_strip(rule.precision + j);
      variance += prior / precision;
      below = mul_add(prior, normal_at(value * sqrt(precision)).below, below);
    });
    write(t, 0, members.sum(variance));
    write(t, 1, members.sum(below));
    write(t, 2, value == value ? term : value);
  });

  Real of_root = 0.0, of_variance = 0.0, of_u = 0.0, of_square = 0.0;
  const auto add = [&](Int, Int j, Real weight, Real, Real) {
    const Real variance = 1.0 / load_strip(rule.precision + j), u = rule.node(j);
    of_root = mul_add(weight, sqrt(variance), of_root);
    of_variance = mul_add(weight, variance, of_variance);
    of_u = mul_add(weight, u, of_u);
    of_square = mul_add(weight * u, u, of_square);
  };
  const auto moments = [&](double& mean, double& variance) {
    const double u = members.sum(of_u);
    mean = rule.mu + rule.spread * u;
    variance = rule.spread * rule.spread * (members.sum(of_square) - u * u);
    of_root = of_variance = of_u = of_square = 0.0;
  };
  const Int last = rule.steps - 1;
  members.for_each_strip(rule.stride, [&](Int j) {
    add(last, j, load_strip(rule.filtered + last * rule.stride + j) / rule.factors[last], 0.0, 0.0);
  });
  double mean, variance;
  moments(mean, variance);
  if (team.rank == 0) {
    a.state.at(n, 0) = mean;
    a.state.at(n, 1) = variance;
  }
  if (!a.W) return;
  rule.backward(team, add, [&](Int t) {
    write(t, 3, members.sum(of_root));
    write(t, 4, members.sum(of_variance));
    moments(mean, variance);
    write(t, 5, mean);
    write(t, 6, variance);
  });
  for_each(team, (a.W - rule.steps) * a.F,
           [&](Int j) { a.found.at(n, rule.steps * a.F + j) = not_a_number(); });
}
