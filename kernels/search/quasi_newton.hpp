// One step of a bounded quasi-Newton search, given the objective at its trial point.
//
// The curvature B starts as the objective's own estimate, and then takes a BFGS update from every
// finite trial, with Powell's damping (Nocedal and Wright 2006, procedure 18.2) and a mild
// self-scaling that lets steps grow along a flat ridge. A trial that passes Armijo's test becomes
// the point. The next trial is the point - inverse(B) gradient over the variables not held at a
// bound, shortened to a trust region. The search has converged when that step promises to gain
// less than tol, or when even a step too short to matter fails.
#pragma once

#include "core/cholesky.hpp"
#include "search/state.hpp"

constexpr double kArmijo = 1e-4, kDamping = 0.2, kLeastScaling = 0.8, kTrustRadius = 0.3;

GPUTS_FN Real dot(Span<Real> a, Span<Real> b, Int n) {
  Real sum = 0.0;
  GPUTS_ROLLED for (Int j = 0; j < n; ++j) sum = mul_add(a[j], b[j], sum);
  return sum;
}

GPUTS_FN void update_curvature(Span<Real> curvature, Span<Real> step, Span<Real> change, Int n,
                               Mask wanted, Mask accepted, Scratch scratch) {
  const Span<Real> pushed = scratch.take<Real>(n);
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) pushed[i] = dot(curvature + i * n, step, n);
  const Real unscaled = dot(step, pushed, n), seen = dot(step, change, n);
  const Real scaling = select(accepted, clamp(seen / unscaled, kLeastScaling, 1.0), 1.0);
  const Real expected = scaling * unscaled;
  const Real blend =
      select(seen < kDamping * expected, (1 - kDamping) * expected / (expected - seen), 1.0);
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    pushed[i] *= scaling;
    change[i] = blend * change[i] + (1.0 - blend) * pushed[i];
  }
  const Real added = 1.0 / dot(step, change, n), removed = 1.0 / expected;
  const Mask usable = wanted && expected > 0.0 && is_finite(added + removed);
  GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
      const Real update = change[i] * change[j] * added - pushed[i] * pushed[j] * removed;
      Real& entry = curvature[i * n + j];
      entry = select(usable, mul_add(scaling, entry, update), entry);
    }
  }
}

// Searches of one size, held in scratch while they take steps.
struct Search {
  Int n;
  Span<Real> fields, trial;
  Span<Real> new_gradient;  // The objective leaves its gradient at `trial` here.

  GPUTS_FN Span<Real> point() const { return fields + kSearchFields; }
  GPUTS_FN Span<Real> gradient() const { return point() + n; }
  GPUTS_FN Span<Real> lower() const { return point() + 2 * n; }
  GPUTS_FN Span<Real> upper() const { return point() + 3 * n; }
  GPUTS_FN Span<Real> curvature() const { return point() + 4 * n; }
  GPUTS_FN Int width() const { return kSearchFields + n * (n + 4); }

  GPUTS_FN void load(Row<double> state, Row<double> trials, Scratch& scratch) {
    n = longest(state[kProblemSize]);
    fields = scratch.take<Real>(width());
    trial = scratch.take<Real>(n);
    new_gradient = scratch.take<Real>(n);
    GPUTS_ROLLED for (Int j = 0; j < width(); ++j) fields[j] = state[j];
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) trial[j] = trials[j];
  }

  GPUTS_FN void store(Row<double> state, Row<double> trials) const {
    GPUTS_ROLLED for (Int j = 0; j < width(); ++j) state.set(j, fields[j]);
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) trials.set(j, trial[j]);
  }

  GPUTS_FN void newton_direction(Span<Real> direction, Scratch scratch) const {
    const Span<Real> factor = scratch.take<Real>(n * n);
    GPUTS_ROLLED for (Int j = 0; j < n * n; ++j) factor[j] = curvature()[j];
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      const Mask held = (point()[i] <= lower()[i] && gradient()[i] > 0.0) ||
                        (point()[i] >= upper()[i] && gradient()[i] < 0.0);
      direction[i] = select(held, 0.0, -gradient()[i]);
      if (!any(held)) continue;
      GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
        Real& entry = factor[larger(i, j) * n + smaller(i, j)];
        entry = select(held, i == j ? 1.0 : 0.0, entry);
      }
    }
    factor_floored(factor, n, 1e-12);
    solve_factored(factor, n, direction);
  }

  // Before its first step a search has had its curvature set, and it accepts any finite value.
  GPUTS_FN void step(Real new_value, Real new_extra, Int maxiter, double tol,
                     Scratch scratch) const {
    const Mask fresh = fields[kEvaluations] == 0.0;
    const Span<Real> moved = scratch.take<Real>(n), change = scratch.take<Real>(n);
    const Span<Real> direction = scratch.take<Real>(n);
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      moved[i] = trial[i] - point()[i];
      change[i] = new_gradient[i] - gradient()[i];
    }
    const Real slope = dot(gradient(), moved, n), fall = fields[kValue] - new_value;
    const Mask finite = is_finite(new_value + dot(change, change, n));
    const Mask accepted = finite && (fresh || fall >= maximum(-kArmijo * slope, 0.0));
    if (!all(fresh)) {
      update_curvature(curvature(), moved, change, n, finite && !fresh, accepted, scratch);
    }
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      point()[i] = select(accepted, trial[i], point()[i]);
      gradient()[i] = select(accepted, new_gradient[i], gradient()[i]);
    }

    newton_direction(direction, scratch);
    Real reach = 1.0;
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      reach = maximum(reach, fabs(direction[i]) / (kTrustRadius * maximum(fabs(point()[i]), 1.0)));
    }
    // After a failure the step is at most half as long, or a quarter where the objective broke
    // down.
    const Real ratio = sqrt(dot(direction, direction, n) / dot(moved, moved, n));
    reach = select(accepted, reach, maximum(reach, ratio * select(finite, 2.0, 4.0)));
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      trial[i] = clamp(point()[i] + direction[i] / reach, lower()[i], upper()[i]);
    }

    const Real newton = -0.5 * dot(gradient(), direction, n);
    const Real promised = select(accepted, newton, minimum(newton, 1e3 * fabs(slope)));
    Real outcome = select(fields[kEvaluations] >= double(maxiter), kExhausted, kRunning);
    outcome = select(!(promised >= tol), kConverged, outcome);
    fields[kOutcome] = select(fresh && !finite, kInfeasible, outcome);
    fields[kValue] = select(accepted, new_value, fields[kValue]);
    fields[kExtra] = select(accepted, new_extra, fields[kExtra]);
    fields[kPromised] = promised;
    fields[kEvaluations] += 1.0;
    fields[kStartValue] = select(fresh, fields[kValue], fields[kStartValue]);
  }
};
