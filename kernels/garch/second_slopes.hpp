// The second derivatives of a volatility's level by the parameters. They follow the recursion of
// garch/slopes.hpp, and each lag adds to them the curvature of its news in the level and the mean,
// and the products of its own alpha, gamma and beta with the slopes of what they weigh.
#pragma once

#include "garch/pass.hpp"
#include "garch/symmetric.hpp"

template <class Form>
struct SecondSlopes {
  const Form& form;
  Symmetric<Form> now;
  Symmetric<Form, 2> ahead;  // Those of Volatility's `ahead`.
  Vector<Real, Form::kSlots> scaled;

  GPUTS_FN SecondSlopes(const Form& of, Scratch& scratch)
      : form(of),
        now(of, scratch),
        ahead(of, scratch, of.reach() + 1),
        scaled(scratch, of.width()) {}

  // Takes every earlier level to have been the presample one, whose slopes the state still has.
  GPUTS_FN void settle_at(Recursions<Form>& state, const Returns& returns, Real count, Real level) {
    const Real factor = form.exponential() ? 2.0 * exp(-level) : Real(2.0);
    if (!form.slots().columns()) now.add_mean_outer(state.mean, factor);
    GPUTS_ROLLED for (Int t = 0; form.slots().columns() && t < longest(returns.steps); ++t) {
      const Real error = state.mean.error(returns, t);
      const Mask observed = returns.steps > double(t) && !is_nan(error);
      state.mean.masked(error, observed);
      now.add_mean_outer(state.mean, select(observed, factor / count, 0.0));
    }
    if (form.exponential()) now.add_outer(times(-1.0, state), state.slopes.now);
    const Shock shock = expected_shock(form.exponential(), level);
    GPUTS_ROLLED for (Int i = 0; i < form.reach(); ++i) push(state, shock, {0.0, 0.0}, true);
  }

  GPUTS_FN void advance() {
    now.for_each_entry([&](Int d, Int e) { now.at(d, e) = ahead.at(d, e); });
  }

  // The level's slopes times a factor, which last until the next call.
  GPUTS_FN Vector<Real, Form::kSlots>& times(Real factor, Recursions<Form>& state) {
    for_each<Form::kSlots>(form.width(), [&](Int d) { scaled[d] = factor * state.slopes.now[d]; });
    return scaled;
  }

  // Adds to the curvature of a function of the level and the mean what comes of the mean's own
  // dependence on the level. The derivatives that are given take the two as separate.
  template <class Matrix>
  GPUTS_FN void add_premium(Recursions<Form>& state, Matrix& matrix, Real by_mean, Real by_both,
                            Real by_mean_twice, Int layer = 0) {
    const Real moved = by_mean_twice * state.mean_by_level;
    const Real along =
        (2.0 * by_both + moved) * state.mean_by_level + by_mean * state.mean_by_level_twice;
    matrix.add_outer(times(along, state), state.slopes.now, layer);
    matrix.add_mean_cross(state.mean, moved, state.slopes.now, layer);
    matrix.add_cross(form.shape.kappa(), by_mean * state.deviation_by_level, state.slopes.now,
                     layer);
  }

  // `bend` is the second derivative of GARCH's news by the mean. EGARCH's is 0, and a derivative by
  // the level multiplies its slopes by -1 / 2.
  GPUTS_FN void push(Recursions<Form>& state, const Shock& shock, const News& bend,
                     bool feeds_back) {
    const Shape slots = form.slots();
    Volatility<Form>& volatility = state.volatility;
    Vector<Real, Form::kSlots>& slopes = state.slopes.now;
    ahead.fill(-0.0, form.reach());
    GPUTS_ROLLED for (Int i = 0; i < form.reach(); ++i) {
      const Int later = i + 1;
      const Real feedback = volatility.effect(i, shock.by_level);
      const Real lift = volatility.effect(i, shock.by_mean);
      if (form.exponential()) {
        const Real direct = form.in_mean() ? feedback - lift * state.mean_by_level : feedback;
        ahead.add_outer(times(-0.5 * direct, state), slopes, later);
        ahead.add_mean_cross(state.mean, -0.5 * lift, slopes, later);
      } else {
        ahead.add_mean_outer(state.mean, volatility.effect(i, bend), later);
      }
      if (form.in_mean()) {
        const Real by_both = form.exponential() ? -0.5 * lift : Real(0.0);
        const Real bent = form.exponential() ? Real(0.0) : volatility.effect(i, bend);
        add_premium(state, ahead, lift, by_both, bent, later);
      }
      if (i < slots.p) {
        add_news(state, slots.alpha() + i, shock.by_level.size, shock.by_mean.size, feeds_back,
                 later);
      }
      if (i < slots.o) {
        add_news(state, slots.gamma() + i, shock.by_level.sign, shock.by_mean.sign, feeds_back,
                 later);
      }
      if (i < slots.q) ahead.add_cross(slots.beta() + i, 1.0, slopes, later);
      const Real carry = feeds_back ? volatility.beta[i] + feedback : volatility.beta[i];
      ahead.for_each_entry([&](Int d, Int e) {
        ahead.at(d, e, i) = mul_add(carry, now.at(d, e), ahead.at(d, e, later));
      });
    }
  }

  // Adds the slopes of one kind of news to the row and the column of the parameter that weighs it.
  GPUTS_FN void add_news(Recursions<Form>& state, Int slot, Real by_level, Real by_mean,
                         bool feeds_back, Int layer) {
    const Int constant = form.slots().constant;
    if (feeds_back) ahead.add_cross(slot, by_level, state.slopes.now, layer);
    if (constant) ahead.at(slot, 0, layer) += by_mean;
    GPUTS_ROLLED for (Int j = 0; j < form.slots().columns(); ++j) {
      ahead.at(slot, constant + j, layer) += by_mean * state.mean.column[j];
    }
  }
};
