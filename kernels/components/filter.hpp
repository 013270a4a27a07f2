// The Kalman filter of state_space/recursions.hpp, for a components model. Its states are chosen so
// that the transition T touches only a few rows of the covariance P:
//   the autoregression's, as in stationary.hpp, from their stationary law;
//   the level, and the slope if the trend is linear, both diffuse;
//   a ring of `period` random walks d, of which step t moves only the one at t mod period.
// The season d(t) - d(t - 1) then sums to noise over a period. The walk at 1 starts from 0, and the
// others are diffuse, which is a change of the usual diffuse seasons with a determinant of 1.
// The parameters are the variances of the irregular, then of the level, the slope, the season and
// the autoregression as the model has them, and then phi.
#pragma once

#include "components/stationary.hpp"
#include "components/triangle.hpp"
#include "state_space/recursions.hpp"

// Where the states and the parameters are, at some step.
struct Places {
  Int order, linear, period;
  Int phase = 0;  // The step, modulo the period.

  GPUTS_FN bool is_seasonal() const { return period > 1; }
  GPUTS_FN Int level() const { return order; }
  GPUTS_FN Int ring() const { return order + 1 + linear; }
  GPUTS_FN Int size() const { return ring() + (is_seasonal() ? period : 0); }
  GPUTS_FN Int diffuse() const { return linear + period; }
  GPUTS_FN Int variances() const { return 2 + linear + is_seasonal() + (order > 0); }
  GPUTS_FN Int phase_before() const { return (phase ? phase : period) - 1; }
  GPUTS_FN Int phase_after() const { return phase + 1 < period ? phase + 1 : 0; }

  // Calls visit(state, weight) on the entries of z, for y = z'x + irregular.
  template <class Visit>
  GPUTS_FN void for_seen(Visit visit) const {
    if (order) visit(0, 1.0);
    visit(level(), 1.0);
    if (!is_seasonal()) return;
    visit(ring() + phase, 1.0);
    visit(ring() + phase_before(), -1.0);
  }

  // Calls visit(state, parameter) for each shock that came with this step.
  template <class Visit>
  GPUTS_FN void for_shocked(Visit visit) const {
    visit(level(), 1);
    if (linear) visit(level() + 1, 2);
    if (is_seasonal()) visit(ring() + phase, 2 + linear);
    if (order) visit(0, variances() - 1);
  }
};

struct ComponentsFilter {
  Places places;
  const Int m;
  const Span<Real> params, phi;
  const Span<Real> mean, column, head;
  const Span<Real> flat;  // (m, diffuse): A, where the flat part's covariance is A A'.
  const Triangle cov;
  Real unresolved, squares = 0.0, count = 0.0;
  LogProduct<8> determinant;
  bool resolving = true;

  GPUTS_FN ComponentsFilter(Places first, Span<Real> given, Scratch& scratch)
      : places(first),
        m(first.size()),
        params(given),
        phi(given + first.variances()),
        mean(scratch.take<Real>(m)),
        column(scratch.take<Real>(m)),
        head(scratch.take<Real>(m)),
        flat(scratch.take<Real>(m * first.diffuse())),
        cov(m, scratch),
        unresolved(double(first.diffuse())) {
    const Int p = places.order, d = places.diffuse();
    fill_zero<Real>(mean, m);
    fill_zero<Real>(flat, m * d);
    for (Int c = 0; c < d; ++c) flat[(p + c + (p + c > places.ring())) * d + c] = 1.0;
    if (!p) return;
    Scratch memory = scratch;
    const Span<Real> at_unit = memory.take<Real>((p + 1) * (p + 1));
    autoregressive_cov<Real>(phi, p, at_unit, memory);
    for (Int i = 0; i < p; ++i) {
      for (Int j = 0; j <= i; ++j) {
        cov.row(i)[j] = params[places.variances() - 1] * at_unit[j * (p + 1) + i];
      }
    }
  }

  // Returns the prediction and sets its variance F, leaving c = P z in `column`.
  GPUTS_FN Real predict(Real& variance) const {
    fill_zero<Real>(column, m);
    places.for_seen([&](Int i, double z) {
      cov.for_line(i, [&](Int j, Real entry) { column[j] = mul_add(z, entry, column[j]); });
    });
    Real prediction = 0.0;
    variance = params[0];
    places.for_seen([&](Int i, double z) {
      prediction = mul_add(z, mean[i], prediction);
      variance = mul_add(z, column[i], variance);
    });
    return prediction;
  }

  // With g = A A'z / |A'z|^2: x += g v, P += g g' F - g c' - c g', A -= g z'A.
  GPUTS_FN void resolve(Mask observed, Innovation& found, Span<Real> gain) {
    const Int d = places.diffuse();
    Real norm = 0.0;
    for (Int c = 0; c < d; ++c) {
      Real sum = 0.0;
      places.for_seen([&](Int i, double z) { sum = mul_add(z, flat[i * d + c], sum); });
      head[c] = sum;
      norm = mul_add(sum, sum, norm);
    }
    found.diffuse = observed && norm > kDiffuseTolerance;
    found.f1 = select(found.diffuse, 1.0 / norm, 0.0);
    unresolved -= flag(found.diffuse);
    determinant.sum += log(select(found.diffuse, norm, 1.0));
    const Real remains = flag(unresolved > 0.0);
    for (Int i = 0; i < m; ++i) {
      const Span<Real> row = flat + i * d;
      Real sum = 0.0;
      for (Int c = 0; c < d; ++c) sum = mul_add(row[c], head[c], sum);
      const Real own = gain[i] = sum * found.f1;
      mean[i] = mul_add(own, found.error, mean[i]);
      for (Int c = 0; c < d; ++c) row[c] = remains * mul_sub(own, head[c], row[c]);
    }
    for (Int i = 0; i < m; ++i) {
      const Span<Real> row = cov.row(i);
      const Real own = gain[i], half = head[i] = mul_sub(own, 0.5 * found.variance, column[i]);
      for (Int j = 0; j <= i; ++j) row[j] = mul_sub(half, gain[j], mul_sub(own, head[j], row[j]));
    }
    resolving = any(unresolved > 0.0);
  }

  // Takes a value, NaN for a gap, and sets the gain (m).
  GPUTS_FN Innovation observe(Real y, Span<Real> gain) {
    const Mask observed = is_finite(y);
    Innovation found{0.0, 0.0, 0.0, 0.0, false, false};
    found.error = select(observed, y - predict(found.variance), 0.0);
    const bool was_resolving = resolving;
    if (resolving) resolve(observed, found, gain);
    found.counted = observed && !found.diffuse;
    const Real variance = select(found.variance > 0.0, found.variance, not_a_number());
    found.f0 = select(found.counted, 1.0 / variance, 0.0);
    determinant.multiply(select(found.counted, variance, 1.0));
    squares = mul_add(found.error * found.f0, found.error, squares);
    count += flag(observed);
    for (Int i = 0; i < m; ++i) {
      const Span<Real> row = cov.row(i);
      const Real usual = column[i] * found.f0;
      gain[i] = was_resolving ? select(found.diffuse, gain[i], usual) : usual;
      mean[i] = mul_add(usual, found.error, mean[i]);
      for (Int j = 0; j <= i; ++j) row[j] = mul_sub(usual, column[j], row[j]);
    }
    return found;
  }

  // The autoregression's transition is S + phi e', where S shifts its states and e picks the first.
  // It leaves S P e in `head`, and T P e in `column`.
  GPUTS_FN void advance_autoregression() const {
    const Int p = places.order;
    const Real first = mean[0], variance = cov.at(0, 0);
    for (Int i = 0; i < p; ++i) {
      const bool is_last = i + 1 == p;
      mean[i] = mul_add(phi[i], first, is_last ? Real(0.0) : mean[i + 1]);
      head[i] = is_last ? Real(0.0) : cov.row(i + 1)[0];
      column[i] = mul_add(phi[i], variance, head[i]);
      for (Int j = 0; j <= i; ++j) {
        const Real shifted = is_last ? Real(0.0) : cov.row(i + 1)[j + 1];
        cov.row(i)[j] = mul_add(column[i], phi[j], mul_add(phi[i], head[j], shifted));
      }
    }
    for (Int i = p; i < m; ++i) {
      const Span<Real> row = cov.row(i);
      const Real own = column[i] = row[0];
      for (Int j = 0; j + 1 < p; ++j) row[j] = mul_add(own, phi[j], row[j + 1]);
      row[p - 1] = own * phi[p - 1];
    }
  }

  GPUTS_FN void advance() {
    if (places.linear) {
      const Int level = places.level(), d = places.diffuse();
      mean[level] += mean[level + 1];
      cov.add_line(level, level + 1);
      for (Int c = 0; resolving && c < d; ++c) flat[level * d + c] += flat[(level + 1) * d + c];
    }
    if (places.order) advance_autoregression();
    places.phase = places.phase_after();
    places.for_shocked([&](Int i, Int parameter) { cov.row(i)[i] += params[parameter]; });
  }

  // It is NaN if the data leave some of the start open.
  GPUTS_FN Real loglike() const {
    const Real deviance = count * kLogTwoPi + determinant.total() + squares;
    return select(unresolved > 0.0, not_a_number(), -0.5 * deviance);
  }
};
