// x(t) = omega + sum alpha(i) size(t - i) + sum gamma(i) sign(t - i) + sum beta(i) x(t - i).
// GARCH and GJR: the level x is the variance h, size = e^2, and sign = e^2 where e < 0.
// EGARCH: x = log h, size = |z| - sqrt(2 / pi) and sign = z, for z = e / sqrt(h).
// Before the sample, and for a missing e, size and sign take their expected values.
#pragma once

#include "garch/shape.hpp"

constexpr double kMeanAbsoluteNormal = 0.7978845608028654;

struct News {
  Real size, sign;
};

GPUTS_FN News select(Mask mask, const News& yes, const News& no) {
  return {select(mask, yes.size, no.size), select(mask, yes.sign, no.sign)};
}

// The shock is e for GARCH, and z for EGARCH.
GPUTS_FN News news_of(bool exponential, Real shock) {
  if (exponential) return {fabs(shock) - kMeanAbsoluteNormal, shock};
  return {shock * shock, select(shock < 0.0, shock * shock, 0.0)};
}

GPUTS_FN News expected_news(bool exponential, Real level) {
  if (exponential) return {0.0, 0.0};
  return {level, 0.5 * level};
}

template <class Form>
struct Volatility {
  const Form& form;
  Vector<Real, Form::kLags> alpha, gamma, beta;
  // Entry i is omega plus all that the past adds to the level i steps on. The last stays at omega.
  Vector<Real, 2 * Form::kLags> ahead;

  template <class Params>
  GPUTS_FN Volatility(const Form& of, const Params& params, Scratch& scratch)
      : form(of),
        alpha(scratch, of.reach()),
        gamma(scratch, of.reach()),
        beta(scratch, of.reach()),
        ahead(scratch, of.reach() + 1) {
    const Shape& shape = form.shape;
    for_each<Form::kLags>(form.reach(), [&](Int i) {
      alpha[i] = i < shape.p ? Real(params[shape.alpha() + i]) : Real(0.0);
      gamma[i] = i < shape.o ? Real(params[shape.gamma() + i]) : Real(0.0);
      beta[i] = i < shape.q ? Real(params[shape.beta() + i]) : Real(0.0);
    });
    forget(params[shape.omega()]);
  }

  // Starts again with this omega, and a past that adds nothing.
  GPUTS_FN void forget(Real omega) {
    for_each<2 * Form::kLags>(form.reach() + 1, [&](Int i) { ahead[i] = omega; });
  }

  // Takes every earlier level to have been this one, with the news to be expected of it.
  GPUTS_FN void settle_at(Real level) {
    for (Int i = 0; i < form.reach(); ++i) push(level, expected_news(form.exponential(), level));
  }

  GPUTS_FN Real level() { return ahead[0]; }

  // What the news adds to the level i + 1 steps later.
  GPUTS_FN Real effect(Int i, const News& news) {
    const Real of_size = alpha[i] * news.size;
    return form.slots().o ? mul_add(gamma[i], news.sign, of_size) : of_size;
  }

  // The same plus `rest`, with an operation fewer.
  GPUTS_FN Real add_effect(Int i, const News& news, Real rest) {
    if (form.slots().o) rest = mul_add(gamma[i], news.sign, rest);
    return mul_add(alpha[i], news.size, rest);
  }

  GPUTS_FN void push(Real level, const News& news) {
    for_each<Form::kLags>(form.reach(), [&](Int i) {
      ahead[i] = mul_add(beta[i], level, add_effect(i, news, ahead[i + 1]));
    });
  }
};

// Whether these are the parameters of a constant series.
GPUTS_FN Mask has_no_variance(const Shape& shape, Row<const double> params) {
  Mask flat = true;
  for (Int j = shape.omega(); j < shape.nu(); ++j) flat = flat && params[j] == 0.0;
  return flat;
}
