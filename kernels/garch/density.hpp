// Minus the log density of an error e with variance h is constant + (log h + misfit) / 2, where for
// ratio = e^2 / h the misfit is that ratio, or (nu + 1) log(1 + ratio / (nu - 2)) under Student's
// t.
#pragma once

#include "core/gamma.hpp"

// The constant of Student's density, with its derivative by nu.
GPUTS_COLD Dual<1> student_constant(Real nu) {
  const Dual<1> half = variable<Dual<1>>(nu, 0) * 0.5;
  return log_gamma(half) - log_gamma(half + 0.5) + log((half + -1.0) * 6.283185307179586) * 0.5;
}

// The second derivative of log_gamma, from that of Stirling's series at x + 16.
GPUTS_FN Real trigamma(Real x) {
  Real sum = 0.0;
  for (int j = 0; j < 16; ++j, x += 1.0) sum += 1.0 / (x * x);
  const double bernoulli[] = {5.0 / 66, -1.0 / 30, 1.0 / 42, -1.0 / 30, 1.0 / 6};
  const Real square = 1.0 / (x * x);
  Real series = 0.0;
  GPUTS_UNROLL for (int j = 0; j < 5; ++j) series = (series + bernoulli[j]) * square;
  return sum + (1.0 + series) / x + 0.5 * square;
}

// Products are kept in range after each run of this many steps, and not within one, which leaves
// the innermost loop with nothing in it but the recursions.
constexpr Int kRun = 8;

GPUTS_FN Int next_tidying(Int t) { return (t | (kRun - 1)) + 1; }

struct Density {
  const bool student;
  const Real nu, spread, per_power;
  Dual<1> constant;
  LogProduct<1> variances, tails;
  Real squares = 0.0;  // The sum of the weighted ratios.

  GPUTS_FN Density(bool is_student, Real freedom)
      : student(is_student),
        nu(freedom),
        spread(1.0 / (nu - 2.0)),
        per_power(1.0 / (nu + 1.0)),
        constant(0.5 * kLogTwoPi) {
    if (student) constant = student_constant(freedom);
  }

  // Adds an observation, or nothing if the ratio is 0. Returns its weight, which is the
  // misfit's slope by the ratio.
  GPUTS_FN Real add(Real ratio) {
    const Real weight = student ? (nu + 1.0) / (nu - 2.0 + ratio) : Real(1.0);
    if (student) tails.product *= mul_add(ratio, spread, 1.0);
    squares += weight * ratio;
    return weight;
  }

  GPUTS_FN void tidy(Int steps_taken) {
    if (steps_taken & (kRun - 1)) return;
    variances.multiply(1.0);
    if (student) tails.multiply(1.0);
  }

  GPUTS_FN Real total(Real count) const {
    const Real misfit = student ? (nu + 1.0) * tails.total() : squares;
    return count * constant.value + 0.5 * (variances.total() + misfit);
  }

  // The rest are for Student's t alone.

  GPUTS_FN Real total_by_nu(Real count) const {
    return count * constant.tangent[0] + 0.5 * (tails.total() - squares * spread);
  }

  GPUTS_FN Real term_by_nu(Real ratio, Real weight) const {
    const Real tail = log(mul_add(ratio, spread, 1.0));
    return constant.tangent[0] + 0.5 * (tail - weight * ratio * spread);
  }

  GPUTS_FN Real weight_by_ratio(Real weight) const { return -weight * weight * per_power; }

  GPUTS_FN Real weight_by_nu(Real ratio, Real weight) const {
    return (3.0 - ratio) * weight_by_ratio(weight) * per_power;
  }

  GPUTS_FN Real misfit_by_nu_twice(Real ratio, Real weight) const {
    return ratio * spread * (weight * (spread - per_power) - weight_by_nu(ratio, weight));
  }

  GPUTS_FN Real constant_by_nu_twice() const {
    return 0.25 * (trigamma(0.5 * nu) - trigamma(0.5 * nu + 0.5)) - 0.5 * spread * spread;
  }

  // Its limit as nu grows, with a shift that suits small values too.
  GPUTS_FN Real information_of_nu(Real count) const {
    return 1.5 * count * spread * spread / (nu * nu);
  }
};
