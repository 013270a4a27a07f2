// The states given all the data. With r and N expanded in powers of 1 / kappa, and B = A A':
//   mean = x + P r0 + B r1,  cov = P - P N0 P - B N1 P - P N1 B - B N2 B,
// at the predicted x and P. NaN if the data leave part of the diffuse start open.
// y: (N, T, V); smoothed: (N, T, M); smoothed_cov: (N, S, M, M), S = T or 0.
#pragma once

#include "state_space/recursions.hpp"

// out -= left middle right, for (m, m) matrices.
GPUTS_FN void subtract_sandwich(Span<Real> left, Span<Real> middle, Span<Real> right,
                                Span<Real> out, Span<Real> row, Int m) {
  for (Int i = 0; i < m; ++i) {
    fill_zero<Real>(row, m);
    for (Int e = 0; e < m; ++e) {
      for (Int j = 0; j < m; ++j) row[j] = mul_add(left[i * m + e], middle[e * m + j], row[j]);
    }
    for (Int e = 0; e < m; ++e) {
      for (Int j = 0; j <= i; ++j)
        out[i * m + j] = mul_sub(row[e], right[e * m + j], out[i * m + j]);
    }
  }
}

// Back over an observation in the terms of order 1 and 2. `second` is the gain's term of order 1.
GPUTS_FN void absorb_diffuse(Adjoint& zeroth, Adjoint& first, Adjoint& last, SparseRows& design,
                             Int variable, Span<Real> gain, Span<Real> second, Real error, Real f1,
                             Real f2) {
  const Int m = zeroth.m;
  Real u = error * f1, ignored = 0.0, unused = 0.0, of_first = f1, of_last = f2;
  zeroth.project(second, u, of_last);
  first.project(second, ignored, unused);
  last.project(gain, ignored, of_last);
  for (Int j = 0; j < m; ++j) {
    last.pushed[j] += first.pushed[j];
    of_last = mul_add(2.0 * gain[j], first.pushed[j], of_last);
  }
  last.absorb(design, variable, 0.0, of_last);
  first.project(gain, u, of_first);
  for (Int j = 0; j < m; ++j) {
    first.pushed[j] += zeroth.pushed[j];
    of_first = mul_add(2.0 * gain[j], zeroth.pushed[j], of_first);
  }
  first.absorb(design, variable, u, of_first);
}

GPUTS_FN void kalman_smoother(const KalmanSmootherArgs& a, const Index& series, Scratch scratch) {
  Kalman filter(a, series, scratch);
  const Int m = a.M, area = m * m, each = 2 * m + 4, record = m + area + m * a.D + a.V * each;
  const Span<Real> tape = scratch.take<Real>(a.T * record), both = scratch.take<Real>(area);
  const Real length = a.length[series][0];
  Int diffuse_steps = 0;
  for (Int t = 0; t < a.T; ++t) {
    const Span<Real> state = tape + t * record;
    if (a.U > 1) filter.design.load(a.design[series].from(t * a.G));
    if (filter.resolving) diffuse_steps = t + 1;
    for (Int j = 0; j < m; ++j) state[j] = filter.mean[j];
    for (Int j = 0; j < area; ++j) state[m + j] = filter.cov[j];
    for (Int j = 0; filter.resolving && j < m * a.D; ++j) state[m + area + j] = filter.flat[j];
    for (Int i = 0; i < a.V; ++i) {
      const Span<Real> kept = state + (m + area + m * a.D + i * each);
      const Innovation found = filter.observe(i, a.y[series][t * a.V + i], length > double(t));
      for (Int j = 0; j < m; ++j) {
        kept[j] = filter.gain[j];
        kept[m + j] = mul_sub(filter.gain[j], found.variance, filter.column[j]) * found.f1;
      }
      kept[2 * m] = found.error;
      kept[2 * m + 1] = found.f0;
      kept[2 * m + 2] = found.f1;
      kept[2 * m + 3] = -found.variance * found.f1 * found.f1;
    }
    filter.advance();
  }
  const Real blank = select(filter.unresolved > 0.0, not_a_number(), 0.0);
  a.loglike[series].set(0, filter.loglike() + blank);

  Adjoint zeroth(m, scratch), first(m, scratch), last(m, scratch);
  const Span<Real> out = filter.cov, row = filter.column;
  for (Int t = a.T - 1; t >= 0; --t) {
    const Span<Real> state = tape + t * record, cov = state + m, flat = cov + area;
    const bool diffuse = t < diffuse_steps;
    if (a.U > 1) filter.design.load(a.design[series].from(t * a.G));
    zeroth.retreat(filter.transition, filter.moved);
    if (diffuse) {
      first.retreat(filter.transition, filter.moved);
      last.retreat(filter.transition, filter.moved);
    }
    for (Int i = a.V - 1; i >= 0; --i) {
      const Span<Real> kept = flat + (m * a.D + i * each), numbers = kept + 2 * m;
      if (diffuse) {
        absorb_diffuse(zeroth, first, last, filter.design, i, kept, kept + m, numbers[0],
                       numbers[2], numbers[3]);
      }
      Real u = numbers[0] * numbers[1], curvature = numbers[1];
      zeroth.project(kept, u, curvature);
      zeroth.absorb(filter.design, i, u, curvature);
    }
    for (Int i = 0; i < m; ++i) {
      Real sum = state[i] + blank;
      for (Int j = 0; j < m; ++j) sum = mul_add(cov[i * m + j], zeroth.r[j], sum);
      for (Int j = 0; diffuse && j < m; ++j) {
        Real entry = 0.0;
        for (Int c = 0; c < a.D; ++c) entry = mul_add(flat[i * a.D + c], flat[j * a.D + c], entry);
        sum = mul_add(both[i * m + j] = entry, first.r[j], sum);
      }
      a.smoothed[series].set(t * m + i, sum);
    }
    if (!a.S) continue;
    for (Int j = 0; j < area; ++j) out[j] = cov[j] + blank;
    subtract_sandwich(cov, zeroth.n, cov, out, row, m);
    if (diffuse) {
      subtract_sandwich(both, first.n, cov, out, row, m);
      subtract_sandwich(cov, first.n, both, out, row, m);
      subtract_sandwich(both, last.n, both, out, row, m);
    }
    const Row<double> result = a.smoothed_cov[series].from(t * area);
    for (Int i = 0; i < m; ++i) {
      result.set(i * (m + 1), select(out[i * (m + 1)] < 0.0, 0.0, out[i * (m + 1)]));
      for (Int j = 0; j < i; ++j) {
        result.set(i * m + j, out[i * m + j]);
        result.set(j * m + i, out[i * m + j]);
      }
    }
  }
}
