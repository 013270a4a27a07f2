// The log-likelihood of a components model and its gradient, from a pass of components/filter.hpp
// and one back. With r and N as in state_space/recursions.hpp, and G = r r' - N at each step,
//   by a shock's variance: the sum of its entry of G / 2;  by the first covariance: G(0) / 2;
//   by y: -u, where u = v / F - k'r;  by the irregular's: the sum of (u^2 - 1 / F - k'N k) / 2;
//   by T: the sum of r x' + G T P, with the filtered x and P.
#pragma once

#include "components/filter.hpp"

struct ComponentsAdjoint {
  Places places;
  const Int m;
  const Span<Real> r, pushed;
  const Triangle n;

  GPUTS_FN ComponentsAdjoint(Places last, Scratch& scratch)
      : places(last),
        m(last.size()),
        r(scratch.take<Real>(m)),
        pushed(scratch.take<Real>(m)),
        n(m, scratch) {
    fill_zero<Real>(r, m);
  }

  GPUTS_FN Real outer(Int i, Int j) const { return mul_add(r[i], r[j], -n.at(i, j)); }

  // Adds r x + G T P e to the gradient by phi, given the filtered first state x and T P e (m).
  GPUTS_FN void add_by_phi(Real first, Span<Real> moved, Span<Real> by_phi) const {
    Real smoothed = first;
    for (Int j = 0; j < m; ++j) smoothed = mul_add(r[j], moved[j], smoothed);
    for (Int i = 0; i < places.order; ++i) {
      Real sum = r[i] * smoothed;
      n.for_line(i, [&](Int j, Real entry) { sum = mul_sub(entry, moved[j], sum); });
      by_phi[i] += sum;
    }
  }

  // The first state takes phi times the autoregression's rows, and the others shift back.
  GPUTS_FN void retreat_autoregression(Span<Real> phi) const {
    const Int p = places.order;
    Real first = 0.0, corner = 0.0;
    fill_zero<Real>(pushed, m);
    for (Int i = 0; i < p; ++i) {
      first = mul_add(phi[i], r[i], first);
      n.for_line(i, [&](Int j, Real entry) { pushed[j] = mul_add(phi[i], entry, pushed[j]); });
    }
    for (Int i = 0; i < p; ++i) corner = mul_add(phi[i], pushed[i], corner);
    for (Int i = m - 1; i > 0; --i) {
      const Int from = i < p ? i - 1 : i;
      for (Int j = smaller(i, p - 1); j > 0; --j) n.row(i)[j] = n.row(from)[j - 1];
      n.row(i)[0] = pushed[from];
      r[i] = r[from];
    }
    n.row(0)[0] = corner;
    r[0] = first;
  }

  // Back over a transition: r = T'r, N = T'N T.
  GPUTS_FN void retreat(Span<Real> phi) {
    places.phase = places.phase_before();
    if (places.order) retreat_autoregression(phi);
    if (!places.linear) return;
    r[places.level() + 1] += r[places.level()];
    n.add_line(places.level() + 1, places.level());
  }

  // Back over an observation with this gain k. It takes k'r from u, and adds k'N k to `curvature`.
  GPUTS_FN void absorb(Span<Real> gain, Real& u, Real& curvature) const {
    n.multiply(gain, pushed);
    for (Int i = 0; i < m; ++i) {
      u = mul_sub(gain[i], r[i], u);
      curvature = mul_add(gain[i], pushed[i], curvature);
    }
    places.for_seen([&](Int i, double z) {
      r[i] = mul_add(z, u, r[i]);
      pushed[i] = mul_sub(0.5 * z, curvature, pushed[i]);
    });
    places.for_seen([&](Int i, double z) {
      n.for_line(i, [&](Int j, Real& entry) { entry = mul_sub(z, pushed[j], entry); });
      n.row(i)[i] = mul_sub(z, pushed[i], n.row(i)[i]);
    });
  }

  // At the first step, returns the sum of G / 2 times the autoregression's covariance at a unit
  // variance, with its derivative by one coefficient.
  GPUTS_FN Dual<1> through_start(Span<Real> phi, Int direction, Scratch scratch) const {
    const Int p = places.order;
    const Span<Dual<1>> moving = scratch.take<Dual<1>>(p);
    const Span<Dual<1>> at_unit = scratch.take<Dual<1>>((p + 1) * (p + 1));
    for (Int j = 0; j < p; ++j) moving[j] = variable<Dual<1>>(phi[j], j - direction);
    autoregressive_cov<Dual<1>>(moving, p, at_unit, scratch);
    Dual<1> sum(0.0);
    for (Int i = 0; i < p; ++i) {
      for (Int j = i; j < p; ++j) {
        sum = mul_add(at_unit[i * (p + 1) + j], outer(i, j) * (i == j ? 0.5 : 1.0), sum);
      }
    }
    return sum;
  }
};

// Returns the log-likelihood of y (steps), which has NaN at gaps. It sets the gradient by the
// parameters, and that by y if it is wanted.
GPUTS_FN Real components_slopes(Places places, Span<Real> params, Span<Real> y, Int steps,
                                Span<Real> gradient, bool wants_by_y, Span<Real> by_y,
                                Scratch scratch) {
  ComponentsFilter filter(places, params, scratch);
  // A step's record has the gain, v / F and 1 / F; and for an autoregression, x[0] and T P e.
  const Int m = filter.m, p = places.order, record = m + 2 + (p ? m + 1 : 0);
  const Span<Real> tape = scratch.take<Real>(steps * record);
  for (Int t = 0; t < steps; ++t) {
    const Span<Real> kept = tape + t * record;
    const Innovation found = filter.observe(y[t], kept);
    kept[m] = found.error * found.f0;
    kept[m + 1] = found.f0;
    if (p) kept[m + 2] = filter.mean[0];
    filter.advance();
    for (Int j = 0; p && j < m; ++j) kept[m + 3 + j] = filter.column[j];
  }

  ComponentsAdjoint back(filter.places, scratch);
  const Int variances = places.variances();
  const Span<Real> by_phi = gradient + variances;
  fill_zero<Real>(gradient, variances + p);
  for (Int t = steps - 1; t >= 0; --t) {
    const Span<Real> kept = tape + t * record;
    back.places.for_shocked([&](Int i, Int parameter) { gradient[parameter] += back.outer(i, i); });
    if (p) back.add_by_phi(kept[m + 2], kept + (m + 3), by_phi);
    back.retreat(filter.phi);
    Real u = kept[m], curvature = kept[m + 1];
    back.absorb(kept, u, curvature);
    gradient[0] += mul_add(u, u, -curvature);
    if (wants_by_y) by_y[t] = -u;
  }
  for (Int j = 0; j < variances; ++j) gradient[j] *= 0.5;
  for (Int j = 0; j < p; ++j) {
    const Dual<1> of_start = back.through_start(filter.phi, j, scratch);
    by_phi[j] = mul_add(params[variances - 1], of_start.tangent[0], by_phi[j]);
    if (j == 0) gradient[variances - 1] += of_start.value;
  }
  return filter.loglike();
}
