// A components model as a system for state_space/recursions.hpp, in scratch.
//
// Its parameters are C variances, of which the first is the irregular's and the others those of the
// `shocked` states, then the `order` coefficients of an autoregression. That takes the first
// states,
//   x[j](t + 1) = phi[j] x[0](t) + x[j + 1](t),
// has the last variance, and starts from its stationary law. All other states are diffuse.
#pragma once

#include "core/durbin.hpp"
#include "core/local.hpp"
#include "state_space/slopes.hpp"

// Sets the upper triangle of cov (p + 1, p + 1), whose last column is 0, to the covariance of those
// states at a unit variance of the shock. It is NaN unless phi (p) is stationary.
template <class V>
GPUTS_COLD void autoregressive_cov(Span<V> phi, Int p, Span<V> cov, Scratch scratch) {
  const Span<V> lower_order = scratch.take<V>(p), acov = scratch.take<V>(p + 1);
  for (Int j = 0; j < p; ++j) lower_order[j] = phi[j];
  V variance(1.0);
  for (Int n = p - 1; n >= 0; --n) {
    const Reflection<V> reflection = step_down<V>(lower_order, n);
    const Real four = select(reflection.growth() > 0.0, 4.0, not_a_number());
    variance = variance * (reflection.of_sum * reflection.of_difference * four);
  }
  acov[0] = variance;
  for (Int n = 0; n < p; ++n) {
    step_up<V>(lower_order, n);
    V sum(0.0);
    for (Int j = 0; j <= n; ++j) sum = mul_add(lower_order[j], acov[n - j], sum);
    acov[n + 1] = sum;
  }

  const Int width = p + 1;
  fill_zero<V>(cov, width * width);
  cov[0] = variance;
  for (Int j = 1; j < p; ++j) {
    for (Int k = j; k < p; ++k) cov[j] = mul_add(phi[k], acov[k - j + 1], cov[j]);
  }
  for (Int i = p - 1; i > 0; --i) {
    const V with_first = mul_add(phi[i], variance, cov[i + 1]);
    for (Int j = i; j < p; ++j) {
      const V later = mul_add(phi[i], cov[j + 1], cov[(i + 1) * width + j + 1]);
      cov[i * width + j] = mul_add(phi[j], with_first, later);
    }
  }
}

// It has the fields of kalman_gradient's arguments. Each gradient overwrites its matrix.
struct ComponentsSystem {
  Array<const Int> transition_start, transition_columns, design_start, design_columns;
  Array<const double> flat;
  Int M, D, E, V = 1, R = 0, free = 0;
  LocalArray transition, design, noise, shock, mean, cov, y, length, loglike;
  LocalArray by_transition, by_noise, by_shock, by_cov, by_y;

  template <class Args>
  GPUTS_FN ComponentsSystem(const Args& a, Span<Real> params, Scratch& scratch)
      : transition_start(a.transition_start),
        transition_columns(a.transition_columns),
        design_start(a.design_start),
        design_columns(a.design_columns),
        flat(a.flat),
        M(a.M),
        D(a.D),
        E(a.E) {
    by_transition = transition = {scratch.take<Real>(E)};
    by_noise = noise = {scratch.take<Real>(1)};
    by_shock = shock = {scratch.take<Real>(M * M)};
    by_cov = cov = {scratch.take<Real>(M * M)};
    design = {scratch.take<Real>(a.G)};
    mean = {scratch.take<Real>(M)};
    for (Int e = 0; e < E; ++e) transition.entries[e] = a.transition.at(e);
    for (Int e = 0; e < a.G; ++e) design.entries[e] = 1.0;
    fill_zero<Real>(mean.entries, M);
    fill_zero<Real>(shock.entries, M * M);
    fill_zero<Real>(cov.entries, M * M);
    noise.entries[0] = params[0];
    for (Int j = 1; j < a.C; ++j) shock.entries[a.shocked.at(j - 1) * (M + 1)] = params[j];
    if (a.order) add_autoregression(params[a.C - 1], params + a.C, a.order, scratch);
  }

  GPUTS_FN void add_autoregression(Real variance, Span<Real> phi, Int p, Scratch scratch) {
    const Span<Real> at_unit = scratch.take<Real>((p + 1) * (p + 1));
    autoregressive_cov<Real>(phi, p, at_unit, scratch);
    for (Int i = 0; i < p; ++i) {
      transition.entries[transition_start.at(i)] = phi[i];
      for (Int j = 0; j <= i; ++j) cov.entries[i * M + j] = variance * at_unit[j * (p + 1) + i];
    }
  }

  // Returns the sum of the gradient by the first covariance times the autoregression's, at a unit
  // variance, with its derivative by one coefficient.
  GPUTS_FN Dual<1> through_start(Span<Real> phi, Int p, Int direction, Scratch scratch) const {
    const Span<Dual<1>> moving = scratch.take<Dual<1>>(p);
    const Span<Dual<1>> at_unit = scratch.take<Dual<1>>((p + 1) * (p + 1));
    for (Int j = 0; j < p; ++j) moving[j] = variable<Dual<1>>(phi[j], j - direction);
    autoregressive_cov<Dual<1>>(moving, p, at_unit, scratch);
    Dual<1> sum(0.0);
    for (Int i = 0; i < p; ++i) {
      for (Int j = i; j < p; ++j) {
        const Real weight = by_cov.entries[i * M + j] * (i == j ? 1.0 : 2.0);
        sum = mul_add(at_unit[i * (p + 1) + j], weight, sum);
      }
    }
    return sum;
  }
};

// Returns the log-likelihood of y (steps), which has NaN at gaps, and sets its gradient by the
// parameters. That by y is set only if there are regressors.
template <class Args>
GPUTS_FN Real system_slopes(const Args& a, Span<Real> y, Int steps, Span<Real> params,
                            Span<Real> gradient, Span<Real> by_y, Scratch scratch) {
  ComponentsSystem system(a, params, scratch);
  system.y = {y};
  system.by_y = {by_y};
  system.R = a.X ? steps : 0;
  system.free = smaller(a.order, 1);
  system.loglike = {scratch.take<Real>(1)};
  system.length = {scratch.take<Real>(1)};
  system.length.entries[0] = double(steps);
  kalman_slopes<0>(system, Index{}, scratch);

  gradient[0] = system.by_noise.entries[0];
  for (Int j = 1; j < a.C; ++j) {
    gradient[j] = system.by_shock.entries[a.shocked.at(j - 1) * (a.M + 1)];
  }
  for (Int j = 0; j < a.order; ++j) {
    const Dual<1> of_start = system.through_start(params + a.C, a.order, j, scratch);
    const Real of_steps = system.by_transition.entries[a.transition_start.at(j)];
    gradient[a.C + j] = mul_add(params[a.C - 1], of_start.tangent[0], of_steps);
    if (j == 0) gradient[a.C - 1] += of_start.value;
  }
  return system.loglike.entries[0];
}
