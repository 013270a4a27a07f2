// One step of a bounded quasi-Newton search, given the objective at each problem's trial point.
//
// The curvature B starts as the objective's own estimate, and then takes a BFGS update from every
// finite trial, with Powell's damping (Nocedal and Wright 2006, procedure 18.2) and a mild
// self-scaling that lets steps grow along a flat ridge. A trial that passes Armijo's test becomes
// the point. The next trial is the point - inverse(B) gradient over the variables not held at a
// bound, shortened to a trust region. The search has converged when that step promises to gain
// less than tol, or when even a step too short to matter fails.
// point, trial, gradient: (K, P); curvature: (K, P, P); the new_ arguments have a row for each of
// `active`; information: (A, P, P) for fresh problems, else empty.
#pragma once

#include "core/cholesky.hpp"

constexpr double kArmijo = 1e-4, kDamping = 0.2, kLeastScaling = 0.8, kTrustRadius = 0.3;
enum Outcome { kRunning, kConverged, kExhausted, kInfeasible };

GPUTS_FN Real dot(Span<Real> a, Span<Real> b, Int n) {
  Real sum = 0.0;
  for (Int j = 0; j < n; ++j) sum = mul_add(a[j], b[j], sum);
  return sum;
}

GPUTS_FN void update_curvature(Span<Real> curvature, Span<Real> step, Span<Real> change, Int n,
                               Mask wanted, Mask accepted, Scratch scratch) {
  const Span<Real> pushed = scratch.take<Real>(n);
  for (Int i = 0; i < n; ++i) pushed[i] = dot(curvature + i * n, step, n);
  const Real unscaled = dot(step, pushed, n), seen = dot(step, change, n);
  const Real scaling = select(accepted, clamp(seen / unscaled, kLeastScaling, 1.0), 1.0);
  const Real expected = scaling * unscaled;
  const Real blend =
      select(seen < kDamping * expected, (1 - kDamping) * expected / (expected - seen), 1.0);
  for (Int i = 0; i < n; ++i) {
    pushed[i] *= scaling;
    change[i] = blend * change[i] + (1.0 - blend) * pushed[i];
  }
  const Real added = 1.0 / dot(step, change, n), removed = 1.0 / expected;
  const Mask usable = wanted && expected > 0.0 && is_finite(added + removed);
  for (Int i = 0; i < n; ++i) {
    for (Int j = 0; j < n; ++j) {
      const Real update = change[i] * change[j] * added - pushed[i] * pushed[j] * removed;
      Real& entry = curvature[i * n + j];
      entry = select(usable, mul_add(scaling, entry, update), entry);
    }
  }
}

// Overwrites `curvature` with its factor.
GPUTS_FN void newton_direction(const QuasiNewtonStepArgs& a, Span<Real> point, Span<Real> gradient,
                               Span<Real> curvature, Span<Real> direction) {
  for (Int i = 0; i < a.P; ++i) {
    const Mask held = (point[i] <= a.lower.data[i] && gradient[i] > 0.0) ||
                      (point[i] >= a.upper.data[i] && gradient[i] < 0.0);
    direction[i] = select(held, 0.0, -gradient[i]);
    if (!any(held)) continue;
    for (Int j = 0; j < a.P; ++j) {
      Real& entry = curvature[larger(i, j) * a.P + smaller(i, j)];
      entry = select(held, i == j ? 1.0 : 0.0, entry);
    }
  }
  factor_floored(curvature, a.P, 1e-12);
  solve_factored(curvature, a.P, direction);
}

GPUTS_FN void quasi_newton_step(const QuasiNewtonStepArgs& a, const Index& item, Scratch scratch) {
  const Index problem = a.active.lookup(item);
  const Int n = a.P;
  const Span<Real> point = scratch.take<Real>(n), gradient = scratch.take<Real>(n);
  const Span<Real> step = scratch.take<Real>(n), change = scratch.take<Real>(n);
  const Span<Real> direction = scratch.take<Real>(n), curvature = scratch.take<Real>(n * n);
  const Row<double> points = a.point[problem], trials = a.trial[problem];
  const Row<double> gradients = a.gradient[problem], curvatures = a.curvature[problem];
  const Row<const double> new_gradient = a.new_gradient[item];
  const Real value = a.value[problem][0], new_value = a.new_value[item][0];
  const bool fresh = a.I > 0 || n == 0;

  for (Int i = 0; i < n; ++i) {
    point[i] = points[i];
    gradient[i] = gradients[i];
    step[i] = trials[i] - point[i];
    change[i] = new_gradient[i] - gradient[i];
  }
  const Real slope = dot(gradient, step, n), fall = value - new_value;
  const Mask finite = is_finite(new_value + dot(change, change, n));
  const Mask accepted = finite && (fresh || fall >= maximum(-kArmijo * slope, 0.0));
  for (Int j = 0; j < n * n; ++j) {
    curvature[j] = fresh ? a.information[item][j] + (j % (n + 1) ? 0.0 : 1e-6) : curvatures[j];
  }
  if (!fresh) update_curvature(curvature, step, change, n, finite, accepted, scratch);
  for (Int j = 0; j < n * n; ++j) curvatures.set(j, curvature[j]);
  for (Int i = 0; i < n; ++i) {
    points.set(i, point[i] = select(accepted, trials[i], point[i]));
    gradients.set(i, gradient[i] = select(accepted, new_gradient[i], gradient[i]));
  }

  newton_direction(a, point, gradient, curvature, direction);
  Real reach = 1.0;
  for (Int i = 0; i < n; ++i) {
    reach = maximum(reach, fabs(direction[i]) / (kTrustRadius * maximum(fabs(point[i]), 1.0)));
  }
  // After a failure the step is at most half as long, or a quarter where the objective broke down.
  const Real ratio = sqrt(dot(direction, direction, n) / dot(step, step, n));
  reach = select(accepted, reach, maximum(reach, ratio * select(finite, 2.0, 4.0)));
  for (Int i = 0; i < n; ++i) {
    trials.set(i, clamp(point[i] + direction[i] / reach, a.lower.data[i], a.upper.data[i]));
  }

  const Real newton = -0.5 * dot(gradient, direction, n), evaluations = a.evaluations[problem][0];
  const Real promised = select(accepted, newton, minimum(newton, 1e3 * fabs(slope)));
  Real outcome = select(evaluations >= double(a.maxiter), kExhausted, kRunning);
  outcome = select(!(promised >= a.tol), kConverged, outcome);
  outcome = select(fresh && !finite, kInfeasible, outcome);
  a.value[problem].set(0, select(accepted, new_value, value));
  a.extra[problem].set(0, select(accepted, a.new_extra[item][0], a.extra[problem][0]));
  a.promised[problem].set(0, promised);
  a.evaluations[problem].set(0, evaluations + 1.0);
  a.outcome[problem].set(0, outcome);
  a.running[item].set(0, select(outcome == double(kRunning), 1.0, 0.0));
}
