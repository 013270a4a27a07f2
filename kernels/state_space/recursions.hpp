// The Kalman filter and its adjoint for
//   y(t) = Z(t) x(t) + noise,  x(t + 1) = T x(t) + shock,  x(0) = mean + A flat + N(0, P),
// taking the variables one at a time, with an exact diffuse start (Durbin and Koopman 2012,
// sections 5.2, 5.3 and 6.4). The noise's covariance is diagonal. T and Z are sparse, in one
// pattern for all series. The state has M entries; P is (M, M) and kept exactly symmetric;
// A is (M, D).
#pragma once

#include "core/real.hpp"

// |A'z|^2 below this share of |z|^2 is rounding. It does not depend on the data or the variances.
constexpr double kDiffuseTolerance = 1e-20;

struct SparseRows {
  const Int *start, *columns;
  Int rows;
  Span<Real> values;

  GPUTS_FN SparseRows(const Int* starts, const Int* places, Int count, Scratch& scratch)
      : start(starts), columns(places), rows(count), values(scratch.take<Real>(starts[count])) {}

  template <class From>
  GPUTS_FN void load(From from) {
    for (Int e = 0; e < start[rows]; ++e) values[e] = from[e];
  }

  // Calls visit(column, value) on the entries of a row.
  template <class Visit>
  GPUTS_FN void for_row(Int i, Visit visit) {
    for (Int e = start[i]; e < start[i + 1]; ++e) visit(columns[e], values[e]);
  }

  template <class Entry>
  GPUTS_FN Real dot(Int i, Entry entry, Real sum = 0.0) {
    for_row(i, [&](Int j, Real value) { sum = mul_add(value, entry(j), sum); });
    return sum;
  }
};

// One observation's error v, and 1 / F = f0 + f1 / kappa + f2 / kappa^2 as the flat variance grows.
struct Innovation {
  Real error, variance, f0, f1;
  Mask counted, diffuse;
};

struct Kalman {
  const Int m, d;
  SparseRows transition, design;
  Span<Real> mean, column, gain, noise, head, cov, shock, moved, flat;
  Real unresolved, squares = 0.0, count = 0.0;
  LogProduct<8> determinant;
  bool resolving;

  template <class Args>
  GPUTS_FN Kalman(const Args& a, const Index& series, Scratch& scratch)
      : m(a.M),
        d(a.D),
        transition(a.transition_start.data, a.transition_columns.data, a.M, scratch),
        design(a.design_start.data, a.design_columns.data, a.V, scratch),
        mean(scratch.take<Real>(a.M)),
        column(scratch.take<Real>(a.M)),
        gain(scratch.take<Real>(a.M)),
        noise(scratch.take<Real>(a.V)),
        head(scratch.take<Real>(a.M)),
        cov(scratch.take<Real>(a.M * a.M)),
        shock(scratch.take<Real>(a.M * a.M)),
        moved(scratch.take<Real>(a.M * a.M)),
        flat(scratch.take<Real>(a.M * a.D)),
        unresolved(double(a.D)),
        resolving(a.D > 0) {
    transition.load(a.transition[series]);
    design.load(a.design[series]);
    for (Int i = 0; i < a.V; ++i) noise[i] = a.noise[series][i];
    for (Int i = 0; i < m; ++i) {
      mean[i] = a.mean[series][i];
      for (Int j = 0; j < d; ++j) flat[i * d + j] = a.flat.at(i, j);
      for (Int j = 0; j < m; ++j) {
        const Int lower = larger(i, j) * m + smaller(i, j);
        cov[i * m + j] = a.cov[series][lower];
        shock[i * m + j] = a.shock[series][lower];
      }
    }
  }

  // The prediction of variable i and its variance, leaving P z in `column`.
  GPUTS_FN Real predict(Int i, Real& variance) {
    for (Int j = 0; j < m; ++j) column[j] = 0.0;
    design.for_row(i, [&](Int at, Real z) {
      for (Int j = 0; j < m; ++j) column[j] = mul_add(z, cov[at * m + j], column[j]);
    });
    variance = design.dot(i, [&](Int j) { return column[j]; }, noise[i]);
    return design.dot(i, [&](Int j) { return mean[j]; });
  }

  // |A'z|^2, or 0 where variable i does not depend on the flat part, leaving A'z in `head`.
  GPUTS_FN Real flat_variance(Int i) {
    Real norm = 0.0, scale = 0.0;
    for (Int c = 0; c < d; ++c) {
      head[c] = design.dot(i, [&](Int j) { return flat[j * d + c]; });
      norm = mul_add(head[c], head[c], norm);
    }
    design.for_row(i, [&](Int, Real z) { scale = mul_add(z, z, scale); });
    return select(norm > kDiffuseTolerance * scale, norm, 0.0);
  }

  // With g = A A'z / |A'z|^2 and c = P z: x += g v, P += g g' F - g c' - c g', A -= g z'A.
  GPUTS_FN void resolve(Int i, Mask observed, Innovation& found) {
    const Real norm = flat_variance(i);
    found.diffuse = observed && norm > 0.0;
    found.f1 = select(found.diffuse, 1.0 / norm, 0.0);
    unresolved -= select(found.diffuse, 1.0, 0.0);
    determinant.sum += log(select(found.diffuse, norm, 1.0));
    for (Int r = 0; r < m; ++r) {
      Real sum = 0.0;
      for (Int c = 0; c < d; ++c) sum = mul_add(flat[r * d + c], head[c], sum);
      gain[r] = sum * found.f1;
      mean[r] = mul_add(gain[r], found.error, mean[r]);
      for (Int c = 0; c < d; ++c) {
        flat[r * d + c] = select(unresolved > 0.0, mul_sub(gain[r], head[c], flat[r * d + c]), 0.0);
      }
    }
    for (Int r = 0; r < m; ++r) head[r] = mul_sub(gain[r], 0.5 * found.variance, column[r]);
    for (Int r = 0; r < m; ++r) {
      for (Int c = 0; c <= r; ++c) {
        cov[r * m + c] = mul_sub(head[r], gain[c], mul_sub(head[c], gain[r], cov[r * m + c]));
      }
    }
    resolving = any(unresolved > 0.0);
  }

  // Takes variable i's value, NaN for a gap, and leaves the gain in `gain`.
  GPUTS_FN Innovation observe(Int i, Real y, Mask within) {
    const Mask observed = within && is_finite(y);
    Innovation found{0.0, 0.0, 0.0, 0.0, false, false};
    found.error = select(observed, y - predict(i, found.variance), 0.0);
    if (resolving) resolve(i, observed, found);
    found.counted = observed && !found.diffuse;
    const Real variance = select(found.variance > 0.0, found.variance, not_a_number());
    found.f0 = select(found.counted, 1.0 / variance, 0.0);
    determinant.multiply(select(found.counted, variance, 1.0));
    squares = mul_add(found.error * found.f0, found.error, squares);
    count += select(observed, 1.0, 0.0);
    for (Int r = 0; r < m; ++r) {
      const Real usual = column[r] * found.f0;
      gain[r] = select(found.diffuse, gain[r], usual);
      mean[r] = mul_add(usual, found.error, mean[r]);
      for (Int c = 0; c <= r; ++c) {
        cov[c * m + r] = cov[r * m + c] = mul_sub(usual, column[c], cov[r * m + c]);
      }
    }
    return found;
  }

  GPUTS_FN void advance() {
    for (Int i = 0; i < m; ++i) column[i] = mean[i];
    if (resolving) {
      for (Int j = 0; j < m * d; ++j) moved[j] = flat[j];
      for (Int i = 0; i < m; ++i) {
        for (Int c = 0; c < d; ++c) {
          flat[i * d + c] = transition.dot(i, [&](Int j) { return moved[j * d + c]; });
        }
      }
    }
    for (Int i = 0; i < m; ++i) {
      mean[i] = transition.dot(i, [&](Int j) { return column[j]; });
      for (Int c = 0; c < m; ++c) moved[i * m + c] = 0.0;
      transition.for_row(i, [&](Int j, Real value) {
        for (Int c = 0; c < m; ++c) {
          moved[i * m + c] = mul_add(value, cov[j * m + c], moved[i * m + c]);
        }
      });
    }
    for (Int i = 0; i < m; ++i) {
      for (Int c = 0; c <= i; ++c) cov[i * m + c] = shock[i * m + c];
      transition.for_row(i, [&](Int j, Real value) {
        for (Int c = 0; c <= i; ++c) {
          cov[i * m + c] = mul_add(value, moved[c * m + j], cov[i * m + c]);
        }
      });
      for (Int c = 0; c <= i; ++c) cov[c * m + i] = cov[i * m + c];
    }
  }

  GPUTS_FN Real loglike() const {
    return -0.5 * (count * kLogTwoPi + determinant.total() + squares);
  }
};

// r and N: the log-likelihood's gradient by the state's mean, and minus its Hessian.
struct Adjoint {
  const Int m;
  Span<Real> r, pushed, n;

  GPUTS_FN Adjoint(Int count, Scratch& scratch)
      : m(count),
        r(scratch.take<Real>(count)),
        pushed(scratch.take<Real>(count)),
        n(scratch.take<Real>(count * count)) {
    for (Int j = 0; j < m; ++j) r[j] = 0.0;
    for (Int j = 0; j < m * m; ++j) n[j] = 0.0;
  }

  // Sets `pushed` to N gain, and takes gain'r from `u` and adds gain'N gain to `curvature`.
  GPUTS_FN void project(Span<Real> gain, Real& u, Real& curvature) {
    for (Int i = 0; i < m; ++i) {
      Real sum = 0.0;
      for (Int j = 0; j < m; ++j) sum = mul_add(n[i * m + j], gain[j], sum);
      pushed[i] = sum;
      u = mul_sub(gain[i], r[i], u);
      curvature = mul_add(gain[i], sum, curvature);
    }
  }

  // Back over an observation: r += z u, N += z z' curvature - z pushed' - pushed z'.
  GPUTS_FN void absorb(SparseRows& design, Int variable, Real u, Real curvature) {
    design.for_row(variable, [&](Int i, Real z) {
      r[i] = mul_add(z, u, r[i]);
      pushed[i] = mul_sub(0.5 * z, curvature, pushed[i]);
    });
    design.for_row(variable, [&](Int i, Real z) {
      for (Int j = 0; j < m; ++j) n[i * m + j] = mul_sub(z, pushed[j], n[i * m + j]);
      for (Int j = 0; j < m; ++j) n[j * m + i] = mul_sub(z, pushed[j], n[j * m + i]);
    });
  }

  // Back over a transition: r = T'r, N = T'N T.
  GPUTS_FN void retreat(SparseRows& transition, Span<Real> work) {
    for (Int j = 0; j < m; ++j) pushed[j] = 0.0;
    for (Int j = 0; j < m * m; ++j) work[j] = 0.0;
    for (Int i = 0; i < m; ++i) {
      transition.for_row(i, [&](Int j, Real value) {
        pushed[j] = mul_add(value, r[i], pushed[j]);
        for (Int c = 0; c < m; ++c) {
          work[j * m + c] = mul_add(value, n[i * m + c], work[j * m + c]);
        }
      });
    }
    for (Int j = 0; j < m; ++j) r[j] = pushed[j];
    for (Int j = 0; j < m * m; ++j) n[j] = 0.0;
    for (Int i = 0; i < m; ++i) {
      transition.for_row(i, [&](Int j, Real value) {
        for (Int c = 0; c <= j; ++c) {
          n[j * m + c] = mul_add(value, work[c * m + i], n[j * m + c]);
        }
      });
    }
    for (Int j = 0; j < m; ++j) {
      for (Int c = 0; c < j; ++c) n[c * m + j] = n[j * m + c];
    }
  }
};
