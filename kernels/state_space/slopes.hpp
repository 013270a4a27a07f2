// The log-likelihood and its whole gradient from one backward pass. With G = r r' - N at each step,
//   by shock: sum G / 2;  by cov: G(0) / 2;  by y: -u;  by noise: sum (u^2 - curvature) / 2;
//   by T: sum of r x' + G T P, with the filtered x and P, for the entries in the first `free`
//   columns.
// Those columns must not be diffuse. The design is constant. by_y: (N, R, V), R = T or 0.
#pragma once

#include "state_space/recursions.hpp"

// Args has the fields of kalman_gradient's arguments, any of which may be local.
template <int kSize, class Args>
GPUTS_FN void kalman_slopes(const Args& a, const Index& series, Scratch scratch) {
  Kalman<kSize> filter(a, series, scratch);
  const Int m = filter.m(), k = filter.k(), free = kSize ? 0 : a.free;
  const Real length = a.length[series][0];
  const Int steps = longest(length), each = m + 2, record = k * each + free * (m + 1);
  const Span<Real> tape = scratch.take<Real>(steps * record);
  const auto y = a.y[series];
  for (Int t = 0; t < steps; ++t) {
    for (Int i = 0; i < k; ++i) {
      const Span<Real> kept = tape + (t * record + i * each);
      const Innovation found = filter.observe(i, y[t * k + i], length > double(t));
      for (Int j = 0; j < m; ++j) kept[j] = filter.gain[j];
      kept[m] = found.error * found.f0;
      kept[m + 1] = found.f0;
    }
    filter.advance();
    for (Int j = 0; j < free; ++j) {
      const Span<Real> kept = tape + (t * record + k * each + j * (m + 1));
      for (Int i = 0; i < m; ++i) kept[i] = filter.moved[i * m + j];
      kept[m] = filter.column[j];
    }
  }
  a.loglike[series].set(0, select(filter.unresolved > 0.0, not_a_number(), filter.loglike()));

  Adjoint<kSize> back(m, scratch);
  Vector<Real, kSize> by_noise(scratch, k);
  auto &by_shock = filter.shock, &outer = filter.cov;
  const Span<Real> by_transition = scratch.take<Real>(a.E);
  const auto by_y = a.by_y[series];
  fill_zero<Real>(by_transition, a.E);
  for (Int i = 0; i < k; ++i) by_noise[i] = 0.0;
  for (Int j = 0; j < m * m; ++j) by_shock[j] = 0.0;
  for (Int j = steps * k; j < a.R * k; ++j) by_y.set(j, 0.0);
  for (Int t = steps - 1; t >= 0; --t) {
    for (Int i = 0; i < m; ++i) {
      for (Int j = 0; j < m; ++j) {
        outer[i * m + j] = mul_add(back.r[i], back.r[j], -back.n[i * m + j]);
        by_shock[i * m + j] += outer[i * m + j];
      }
      for (Int e = free ? a.transition_start.data[i] : 0;
           free && e < a.transition_start.data[i + 1]; ++e) {
        const Int column = a.transition_columns.data[e];
        if (column >= free) continue;
        const Span<Real> kept = tape + (t * record + k * each + column * (m + 1));
        Real sum = mul_add(back.r[i], kept[m], by_transition[e]);
        for (Int j = 0; j < m; ++j) sum = mul_add(outer[i * m + j], kept[j], sum);
        by_transition[e] = sum;
      }
    }
    back.retreat(filter.transition, filter.moved);
    for (Int i = k - 1; i >= 0; --i) {
      const Span<Real> kept = tape + (t * record + i * each);
      Real u = kept[m], curvature = kept[m + 1];
      back.project(kept, u, curvature);
      back.absorb(filter.design, i, u, curvature);
      by_noise[i] += mul_add(u, u, -curvature);
      if (a.R) by_y.set(t * k + i, -u);
    }
  }
  for (Int e = 0; e < a.E; ++e) a.by_transition[series].set(e, by_transition[e]);
  for (Int i = 0; i < k; ++i) a.by_noise[series].set(i, 0.5 * by_noise[i]);
  for (Int i = 0; i < m; ++i) {
    for (Int j = 0; j < m; ++j) {
      a.by_shock[series].set(i * m + j, 0.5 * by_shock[i * m + j]);
      a.by_cov[series].set(i * m + j, 0.5 * mul_add(back.r[i], back.r[j], -back.n[i * m + j]));
    }
  }
}
