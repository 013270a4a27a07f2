// The derivatives dx of a volatility's level by the parameters, which follow the recursion
//   dx(t) = direct terms + sum carry(i) dx(t - i) + sum lift(i) dm(t - i),
// where m is the mean, and carry and lift are the slopes of lag i's terms by x and by m.
#pragma once

#include "garch/recursion.hpp"
#include "garch/returns.hpp"

// One step's news, with its slopes by that step's level and by its mean.
struct Shock {
  News news, by_level, by_mean;
};

GPUTS_FN Shock select(Mask mask, const Shock& yes, const Shock& no) {
  return {select(mask, yes.news, no.news), select(mask, yes.by_level, no.by_level),
          select(mask, yes.by_mean, no.by_mean)};
}

// `root` is 1 / sqrt(h), which only EGARCH reads.
GPUTS_FN Shock shock_of(bool exponential, Real error, Real root) {
  const Mask falls = error < 0.0;
  if (exponential) {
    const Real z = error * root;
    return {news_of(true, z), {-0.5 * fabs(z), -0.5 * z}, {select(falls, root, -root), -root}};
  }
  const Real slope = -2.0 * error;
  return {news_of(false, error), {0.0, 0.0}, {slope, select(falls, slope, 0.0)}};
}

GPUTS_FN Shock expected_shock(bool exponential, Real level) {
  return {expected_news(exponential, level), expected_news(exponential, 1.0), {0.0, 0.0}};
}

template <class Form>
struct Slopes {
  static constexpr int kSlots = Form::kSlots;
  const Form& form;
  Vector<Real, kSlots> now;
  Vector<Real, 2 * kSlots> ahead;  // (reach + 1, slots): those of Volatility's `ahead`.

  GPUTS_FN Slopes(const Form& of, Scratch& scratch)
      : form(of), now(scratch, of.width()), ahead(scratch, (of.reach() + 1) * of.width()) {
    for_each<kSlots>(form.width(), [&](Int d) { now[d] = 0.0; });
    for_each<2 * kSlots>((form.reach() + 1) * form.width(), [&](Int j) { ahead[j] = 0.0; });
  }

  GPUTS_FN void advance() {
    for_each<kSlots>(form.width(), [&](Int d) { now[d] = ahead[d]; });
  }

  // The shock's slopes by the level are read only if it `feeds_back`.
  GPUTS_FN void push(Volatility<Form>& volatility, const MeanEquation& mean, Real level,
                     const Shock& shock, bool feeds_back) {
    const Shape slots = form.slots();
    const Int width = form.width();
    // A compiler may drop an addition of -0, but not one of 0.
    for_each<kSlots>(
        width, [&](Int d) { ahead[form.reach() * width + d] = d == slots.omega() ? 1.0 : -0.0; });
    GPUTS_ROLLED for (Int i = 0; i < form.reach(); ++i) {
      const Int later = (i + 1) * width;
      const Real lift = volatility.effect(i, shock.by_mean);
      if (slots.constant) ahead[later] += lift;
      GPUTS_ROLLED for (Int j = 0; j < slots.columns(); ++j) {
        ahead[later + slots.constant + j] += lift * mean.column[j];
      }
      if (i < slots.p) ahead[later + slots.alpha() + i] += shock.news.size;
      if (i < slots.o) ahead[later + slots.gamma() + i] += shock.news.sign;
      if (i < slots.q) ahead[later + slots.beta() + i] += level;
      Real carry = volatility.beta[i];
      if (feeds_back) carry = volatility.add_effect(i, shock.by_level, carry);
      for_each<kSlots>(
          width, [&](Int d) { ahead[i * width + d] = mul_add(carry, now[d], ahead[later + d]); });
    }
  }
};
