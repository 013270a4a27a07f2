// Minus the log density of an error e with variance h is constant + (log h + misfit) / 2, where for
// ratio = e^2 / h the misfit is that ratio, or (nu + 1) log(1 + ratio / (nu - 2)) under Student's
// t.
#pragma once

#include "core/gamma.hpp"

struct Density {
  const bool student;
  const Real nu, spread;
  Dual<1> constant;  // With its derivative by nu.
  LogProduct<8> tails;
  Real squares = 0.0;  // The sum of the weighted ratios.

  GPUTS_FN Density(bool is_student, Real freedom)
      : student(is_student), nu(freedom), spread(1.0 / (nu - 2.0)), constant(0.5 * kLogTwoPi) {
    if (!student) return;
    const Dual<1> half = variable<Dual<1>>(nu, 0) * 0.5;
    constant = log((half + -1.0) * 6.283185307179586) * 0.5;
    for (int shift = 0; shift < 2; ++shift) {
      constant = mul_add(log_gamma(half + 0.5 * shift), Real(1.0 - 2.0 * shift), constant);
    }
  }

  // Adds an observation, or nothing if the ratio is 0. Returns the misfit's slope by the ratio.
  GPUTS_FN Real add(Real ratio) {
    const Real weight = student ? (nu + 1.0) / (nu - 2.0 + ratio) : Real(1.0);
    if (student) tails.multiply(mul_add(ratio, spread, 1.0));
    squares += weight * ratio;
    return weight;
  }

  // The sum over the observations of all but log h / 2.
  GPUTS_FN Real total(Real count) const {
    return count * constant.value + 0.5 * (student ? (nu + 1.0) * tails.total() : squares);
  }

  GPUTS_FN Real total_by_nu(Real count) const {
    return count * constant.tangent[0] + 0.5 * (tails.total() - squares * spread);
  }

  GPUTS_FN Real term_by_nu(Real ratio, Real weight) const {
    const Real tail = log(mul_add(ratio, spread, 1.0));
    return constant.tangent[0] + 0.5 * (tail - weight * ratio * spread);
  }

  // Its limit as nu grows, with a shift that suits small values too.
  GPUTS_FN Real information_of_nu(Real count) const {
    return 1.5 * count * spread * spread / (nu * nu);
  }
};
