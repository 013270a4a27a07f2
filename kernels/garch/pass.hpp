// The negative log-likelihood of standardised returns, e = sqrt(h) z with z normal or a Student t
// of unit variance, and its gradient, in one pass. Before the sample, h is the mean of e^2, with
// any kappa taken as 0.
// Each observation's derivatives are those of its deviance, which is twice its term.
// params, gradient: (P).
#pragma once

#include "garch/density.hpp"
#include "garch/slopes.hpp"

// All that a pass carries from one step to the next, but for its sums.
template <class Form>
struct Recursions {
  const Form& form;
  const MeanEquation mean;
  Volatility<Form> volatility;
  Slopes<Form> slopes;
  Density density;
  // For a volatility in the mean, at the latest step: its slope by the level, and the mean's first
  // and second derivatives by the level.
  Real deviation_by_level = 0.0, mean_by_level = 0.0, mean_by_level_twice = 0.0;

  GPUTS_FN Recursions(const Form& of, Span<Real> params, Scratch& scratch)
      : form(of),
        mean(of, params, scratch),
        volatility(of, params, scratch),
        slopes(of, scratch),
        density(of.slots().student, params[of.shape.size() - 1]) {}

  // Returns the level before the sample, and leaves its derivatives in slopes.now.
  GPUTS_FN Real presample_level(const Returns& returns, Real count) {
    const Shape slots = form.slots();
    // With no columns, this follows from z's mean square, since z is centred if there is a
    // constant.
    Real variance = mul_add(mean.constant, mean.constant, returns.mean_square);
    Real average = -mean.constant;
    if (slots.columns()) {
      Real squares = 0.0, sum = 0.0;
      for (Int t = 0, steps = longest(returns.steps); t < steps; ++t) {
        const Real found = mean.error(returns, t);
        const Real error = mean.masked(found, returns.steps > double(t) && !is_nan(found));
        squares = mul_add(error, error, squares);
        sum += error;
        GPUTS_ROLLED for (Int j = 0; j < slots.columns(); ++j) {
          slopes.now[slots.constant + j] += error * mean.column[j];
        }
      }
      variance = squares / count;
      average = sum / count;
    }
    const Real factor = form.exponential() ? -2.0 / variance : Real(-2.0);
    if (slots.constant) slopes.now[0] = factor * average;
    GPUTS_ROLLED for (Int j = 0; j < slots.columns(); ++j) {
      slopes.now[slots.constant + j] *= factor / count;
      mean.column[j] = 0.0;
    }
    return form.exponential() ? log(variance) : variance;
  }

  // Adds weight times the derivatives of the mean to a vector that has an entry for each slot.
  GPUTS_FN void add_mean_slopes(Real weight, Vector<Real, Form::kSlots>& sum) const {
    const Shape slots = form.slots();
    if (slots.constant) sum[0] += weight;
    GPUTS_ROLLED for (Int j = 0; j < slots.columns(); ++j) {
      sum[slots.constant + j] += weight * mean.column[j];
    }
  }
};

// What a pass finds at one step. All but the shock are 0 if the return is missing.
struct Step {
  Mask observed;
  Real error;
  Real precision, per_log;  // 1 / h, and the slope of log h by the level.
  Real ratio, weight;       // As in Density.
  Real by_level, by_mean;   // The slopes of the deviance.
  Shock shock;
};

// A pass tells its companion of the level before the sample, of each step, and of the ends of the
// lanes' series. This one makes no use of them.
struct NoCompanion {
  template <class Form>
  GPUTS_FN void begin(Recursions<Form>&, const Returns&, Real /*count*/, Real /*level*/) {}
  template <class Form>
  GPUTS_FN void add(Recursions<Form>&, const Step&) {}
  template <class Form>
  GPUTS_FN void end(Recursions<Form>&, Real /*count*/, Mask /*ends*/) {}
};

// Moves the recursions past step t, and adds that step's derivatives to the score.
template <class Form, class Companion>
GPUTS_FN void take_step(Recursions<Form>& state, const Returns& returns, Int t,
                        Vector<Real, Form::kSlots>& score, Companion& companion) {
  const Form& form = state.form;
  Step step;
  step.error = state.mean.error(returns, t);
  step.observed = form.gaps() ? !is_nan(step.error) : Mask(true);
  const auto if_observed = [&](Real yes, Real no) {
    return form.gaps() ? select(step.observed, yes, no) : yes;
  };
  if (form.gaps()) step.error = state.mean.masked(step.error, step.observed);
  const Real level = state.volatility.level();
  const Real root = form.exponential() ? exp(-0.5 * level) : Real(0.0);
  step.precision = if_observed(form.exponential() ? root * root : 1.0 / level, 0.0);
  step.per_log = form.exponential() ? if_observed(1.0, 0.0) : step.precision;
  if (form.exponential()) {
    state.density.variances.sum += if_observed(level, 0.0);
  } else {
    state.density.variances.product *= if_observed(level, 1.0);
  }
  if (form.in_mean()) {
    const Real deviation = if_observed(form.exponential() ? 1.0 / root : sqrt(level), 0.0);
    step.error = state.mean.less_premium(step.error, deviation);
    state.deviation_by_level = 0.5 * deviation * step.per_log;
    state.mean_by_level = state.mean.coefficient[state.mean.columns - 1] * state.deviation_by_level;
    state.mean_by_level_twice =
        state.mean_by_level * step.per_log * (form.exponential() ? 0.5 : -0.5);
  }

  step.ratio = step.error * step.error * step.precision;
  step.weight = state.density.add(step.ratio);
  step.by_level = mul_sub(step.weight * step.ratio, step.per_log, step.per_log);
  step.by_mean = -2.0 * step.error * step.precision * step.weight;
  if (form.in_mean()) step.by_level = mul_add(step.by_mean, state.mean_by_level, step.by_level);
  state.slopes.advance();
  state.add_mean_slopes(step.by_mean, score);
  for_each<Form::kSlots>(form.width(), [&](Int d) {
    score[d] = mul_add(step.by_level, state.slopes.now[d], score[d]);
  });

  step.shock = shock_of(form.exponential(), step.error, root);
  if (form.in_mean()) {
    step.shock.by_level.size += step.shock.by_mean.size * state.mean_by_level;
    step.shock.by_level.sign += step.shock.by_mean.sign * state.mean_by_level;
  }
  if (form.gaps()) {
    step.shock = select(step.observed, step.shock, expected_shock(form.exponential(), level));
  }
  companion.add(state, step);
  state.slopes.push(state.volatility, state.mean, level, step.shock, form.feeds_back());
  state.volatility.push(level, step.shock.news);
}

template <class Form, class Companion>
GPUTS_FN Real garch_pass(const Form& form, const Returns& returns, Real count, Span<Real> params,
                         Span<Real> gradient, Companion&& companion, Scratch scratch) {
  Recursions<Form> state(form, params, scratch);
  const Real start = state.presample_level(returns, count);
  const Shock expected = expected_shock(form.exponential(), start);
  state.volatility.settle_at(start);
  GPUTS_ROLLED for (Int i = 0; i < form.reach(); ++i) {
    state.slopes.push(state.volatility, state.mean, start, expected, true);
  }
  companion.begin(state, returns, count, start);

  Vector<Real, Form::kSlots> score(scratch, form.width());
  for_each<Form::kSlots>(form.width(), [&](Int d) { score[d] = 0.0; });
  Real value = 0.0;
  for (Int t = 0, steps = longest(returns.steps); t < steps;) {
    for (const Int end = returns.next_end(t); t < end; state.density.tidy(t)) {
      for (const Int pause = smaller(end, next_tidying(t)); t < pause; ++t) {
        take_step(state, returns, t, score, companion);
      }
    }

    const Mask ends = returns.steps == double(t);
    value = select(ends, state.density.total(count), value);
    for_each<Form::kSlots>(form.width(), [&](Int d) {
      const Int j = form.position(d);
      if (j >= 0) gradient[j] = select(ends, 0.5 * score[d], gradient[j]);
    });
    if (form.slots().student) {
      Real& by_nu = gradient[form.shape.nu()];
      by_nu = select(ends, state.density.total_by_nu(count), by_nu);
    }
    companion.end(state, count, ends);
  }
  return value;
}
