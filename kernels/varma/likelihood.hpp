// The exact negative log-likelihood of a VARMA and its gradient, as an objective for descend.hpp.
// The filter starts from the stationary law, x = T x + Z' fixed z(0) and P = T P T' + Q, and the
// same equations in T' carry the gradient back. It is NaN unless the AR side is stationary.
// y: (N, T, k); z: (N, T, terms); length: (N); owner: (K), the system of each problem.
#pragma once

#include "core/local.hpp"
#include "varma/adjoint.hpp"

// 2^44 terms serve roots up to 1 - 1e-11.
constexpr int kMostDoublings = 44;

// Replaces x by the sum of T^j x, and P by that of T^j P T'^j, by doubling. Returns where they
// converge. Their entries are contiguous.
template <int kSize>
GPUTS_COLD Mask sum_powers(Matrix transition, Span<Real> mean, Span<Real> cov, Scratch scratch) {
  const int n = kSize ? kSize : transition.rows;
  Vector<Real, kSize * kSize> power(scratch, n * n), squared(scratch, n * n), moved(scratch, n * n);
  Vector<Real, kSize> next(scratch, n);
  GPUTS_SIZED for (int j = 0; j < n * n; ++j) power[j] = transition(j / n, j % n);
  Mask converged = false, ended = false;
  GPUTS_ROLLED for (int doubling = 0; doubling < kMostDoublings && !all(ended); ++doubling) {
    Real size = 0.0;
    GPUTS_SIZED for (int i = 0; i < n; ++i) {
      Real of_mean = mean[i];
      GPUTS_SIZED for (int j = 0; j < n; ++j) {
        Real of_cov = 0.0, of_power = 0.0;
        GPUTS_SIZED for (int c = 0; c < n; ++c) {
          of_cov = mul_add(power[i * n + c], cov[c * n + j], of_cov);
          of_power = mul_add(power[i * n + c], power[c * n + j], of_power);
        }
        moved[i * n + j] = of_cov;
        squared[i * n + j] = of_power;
        of_mean = mul_add(power[i * n + j], mean[j], of_mean);
        size = mul_add(power[i * n + j], power[i * n + j], size);
      }
      next[i] = of_mean;
    }
    GPUTS_SIZED for (int i = 0; i < n; ++i) {
      mean[i] = select(ended, mean[i], next[i]);
      GPUTS_SIZED for (int j = 0; j <= i; ++j) {
        Real sum = cov[i * n + j];
        GPUTS_SIZED for (int c = 0; c < n; ++c) sum =
            mul_add(moved[i * n + c], power[j * n + c], sum);
        cov[j * n + i] = cov[i * n + j] = select(ended, cov[i * n + j], sum);
      }
    }
    copy<kSize * kSize>(power, squared, n * n);
    converged = converged || size <= 1e-16;
    ended = converged || !is_finite(size);
  }
  return converged;
}

template <int kSize, class Args>
struct VarmaLikelihood {
  const Args& a;
  Sample sample = {};
  Span<Real> first_terms = {};

  GPUTS_FN void load(const Index& problem, Int, Scratch& scratch) {
    const Layout at = Layout::of<kSize>(a);
    const Index system = a.owner.lookup(problem);
    const Row<const double> y = a.y[system], z = a.z[system];
    const int constants = at.deterministic > 0, varying = at.terms() - constants;
    sample.length = a.length[system][0];
    sample.steps = int(longest(sample.length));
    sample.y = scratch.take<Real>(sample.steps * a.k);
    sample.z = scratch.take<Real>(Int(sample.steps + 1) * varying);
    sample.observed = sample.complete_from = 0.0;
    first_terms = scratch.take<Real>(at.terms());
    GPUTS_ROLLED for (int j = 0; j < at.terms(); ++j) first_terms[j] = z[j];
    GPUTS_ROLLED for (Int t = 0; t < sample.steps; ++t) {
      const Mask within = sample.length > double(t);
      GPUTS_SIZED for (int j = 0; j < at.k; ++j) {
        const Real value = y[t * at.k + j];
        const Mask present = within && is_finite(value);
        sample.y[t * at.k + j] = select(present, value, not_a_number());
        sample.observed += flag(present);
        sample.complete_from = select(within && !present, double(t + 1), sample.complete_from);
      }
      GPUTS_ROLLED for (int j = 0; j < varying; ++j) {
        sample.z[t * varying + j] = select(within, z[t * at.terms() + constants + j], 0.0);
      }
    }
    fill_zero<Real>(sample.z + Int(sample.steps) * varying, varying);
  }

  GPUTS_FN Real evaluate(Span<Real> point, Span<Real> gradient, Real& extra,
                         Scratch scratch) const {
    const Layout at = Layout::of<kSize>(a);
    const int k = at.k, n = at.state;
    // What has a fixed size comes first, so that its addresses take no registers.
    const StateForm form(n, k, scratch), by_form(n, k, scratch);
    const Matrix transition = zeros(scratch, n, n), loading = zeros(scratch, n, k);
    const Parts parts(at, scratch), by(at, scratch);
    const Matrix terms{first_terms, at.terms(), 1, 1, 1};
    parts.load(point);
    set_companion(transition, parts.ar(), 1.0);
    add(loading, parts.ar());
    add(loading, parts.ma());
    add_product(form.sigma, parts.root(), parts.root().transposed());
    add_product(form.cross, loading, form.sigma);
    add_product(form.shock, form.cross, loading.transposed());
    add_product(form.mean.band(0, k), parts.fixed(), terms);
    add(form.cov, form.shock);
    const Mask stationary =
        sum_powers<kSize>(transition, form.mean.entries, form.cov.entries, scratch);

    Scratch memory = scratch;
    Filter<kSize> filter(parts, form, sample, memory);
    filter.settles = select(stationary, filter.settles, 0.0);
    const Real value = select(stationary, filter.run(memory), not_a_number());
    FilterAdjoint<kSize> adjoint(filter, by_form, by.fixed(), memory);
    adjoint.run(by.ar(), memory);

    sum_powers<kSize>(transition.transposed(), by_form.mean.entries, by_form.cov.entries, scratch);
    const Matrix moved = product_of(transition, form.cov.block(0, 0, n, k), scratch);
    add_product(by.ar(), by_form.cov, moved, 2.0);
    add_product(by.ar(), by_form.mean, form.mean.band(0, k).transposed());
    add_product(by.fixed(), by_form.mean.band(0, k), terms.transposed());
    add(by_form.shock, by_form.cov);
    add_product(by_form.cross, by_form.shock, loading);
    add_product(by.ma(), by_form.shock, form.cross);
    add_product(by.ma(), by_form.cross, form.sigma);
    add(by.ar(), by.ma());
    add_product(by_form.sigma, loading.transposed(), by_form.cross);
    add_product(by.root(), by_form.sigma, parts.root());
    add_product(by.root(), by_form.sigma.transposed(), parts.root());
    by.store(LocalRow{gradient}, !is_nan(value));
    extra = value;
    return value;
  }
};
