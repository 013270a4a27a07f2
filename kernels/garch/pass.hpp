// The negative log-likelihood of standardised returns, e = sqrt(h) z with z normal or a Student t
// of unit variance, and its gradient, in one pass. Before the sample, h is the mean of e^2. params,
// gradient: (P); products: (P, P).
#pragma once

#include "garch/density.hpp"
#include "garch/slopes.hpp"

// The matrix that a pass also sums.
enum Products {
  kNoProducts,
  kInformation,   // The expected information of normal errors, and a rough one for nu.
  kScoreProducts  // The outer products of the observations' scores.
};

// Returns the level before the sample, and leaves its derivatives in slopes.now.
template <class Form>
GPUTS_FN Real presample_level(const Returns& returns, Real count, const MeanEquation& mean,
                              Slopes<Form>& slopes) {
  const Shape slots = slopes.form.slots();
  // With no columns, z has a mean square of 1, and a mean of 0 if there is a constant.
  Real variance = mul_add(mean.constant, mean.constant, 1.0), average = -mean.constant;
  if (slots.columns()) {
    Real squares = 0.0, sum = 0.0;
    for (Int t = 0, steps = longest(returns.steps); t < steps; ++t) {
      const Real found = mean.error(returns, t);
      const Real error = mean.masked(found, returns.steps > double(t) && !is_nan(found));
      squares = mul_add(error, error, squares);
      sum += error;
      for (Int j = 0; j < slots.columns(); ++j) {
        slopes.now[slots.constant + j] += error * mean.column[j];
      }
    }
    variance = squares / count;
    average = sum / count;
  }
  const Real factor = Form::kExponential ? -2.0 / variance : Real(-2.0);
  if (slots.constant) slopes.now[0] = factor * average;
  for (Int j = 0; j < slots.columns(); ++j) slopes.now[slots.constant + j] *= factor / count;
  return Form::kExponential ? log(variance) : variance;
}

// The sum of the outer products of vectors that have an entry for each slot, and one for nu.
template <class Form>
struct OuterProducts {
  static constexpr int kSlots = Form::kSlots;
  const Form& form;
  Vector<Real, kSlots> entry, with_nu;
  Vector<Real, kSlots * kSlots> sum;  // Only the lower triangle is kept.
  Real of_nu = 0.0;

  GPUTS_FN OuterProducts(const Form& of, Scratch& scratch)
      : form(of),
        entry(scratch, of.width()),
        with_nu(scratch, of.width()),
        sum(scratch, of.width() * of.width()) {}

  GPUTS_FN Real& at(Int d, Int e) { return sum[d * form.width() + e]; }

  template <class Body>
  GPUTS_FN void for_lower_triangle(Body body) const {
    for_each<kSlots>(form.width(), [&](Int d) {
      for_each<kSlots>(d + 1, [&](Int e) {
        if (e <= d) body(d, e);
      });
    });
  }

  GPUTS_FN void clear() {
    for_each<kSlots>(form.width(), [&](Int d) { with_nu[d] = 0.0; });
    for_lower_triangle([&](Int d, Int e) { at(d, e) = 0.0; });
  }

  GPUTS_FN void add_entries() {
    for_lower_triangle([&](Int d, Int e) { at(d, e) = mul_add(entry[d], entry[e], at(d, e)); });
  }

  GPUTS_FN void add_nu(Real own) {
    for_each<kSlots>(form.width(), [&](Int d) { with_nu[d] = mul_add(own, entry[d], with_nu[d]); });
    of_nu = mul_add(own, own, of_nu);
  }

  // Adds weight dm dm', for the derivatives dm of the mean.
  GPUTS_FN void add_mean(const MeanEquation& mean, Real weight) {
    const Int constant = form.slots().constant;
    if (constant) at(0, 0) += weight;
    for (Int j = 0; j < form.slots().columns(); ++j) {
      const Real weighted = weight * mean.column[j];
      if (constant) at(1 + j, 0) += weighted;
      for (Int k = 0; k <= j; ++k) at(constant + j, constant + k) += weighted * mean.column[k];
    }
  }

  GPUTS_FN void write(Mask wanted, double factor, Span<Real> matrix) {
    const Int size = form.shape.size();
    const auto put = [&](Int i, Int j, Real value) {
      if (i < 0 || j < 0) return;
      matrix[j * size + i] = matrix[i * size + j] =
          select(wanted, factor * value, matrix[i * size + j]);
    };
    for_lower_triangle([&](Int d, Int e) { put(form.position(d), form.position(e), at(d, e)); });
    if (!form.slots().student) return;
    for_each<kSlots>(form.width(), [&](Int d) { put(size - 1, form.position(d), with_nu[d]); });
    put(size - 1, size - 1, of_nu);
  }
};

template <Products kProducts, class Form>
GPUTS_FN Real garch_pass(const Form& form, const Returns& returns, Real count, Span<Real> params,
                         Span<Real> gradient, Span<Real> products, Scratch scratch) {
  constexpr bool kExponential = Form::kExponential;
  constexpr int kSlots = Form::kSlots;
  const Shape slots = form.slots();
  const Int width = form.width(), last = form.shape.size() - 1;
  const MeanEquation mean(form, params, scratch);
  Volatility<Form> volatility(form, params, scratch);
  Slopes<Form> slopes(form, scratch);
  const Real start = presample_level(returns, count, mean, slopes);
  for (Int j = 0; j < slots.columns(); ++j) mean.column[j] = 0.0;
  volatility.settle_at(start);
  for (Int i = 0; i < form.reach(); ++i) {
    slopes.push(volatility, mean, start, expected_shock<kExponential>(start), true);
  }

  // The scores are those of the deviance, which is twice the objective.
  Density density(slots.student, params[last]);
  LogProduct<8> determinant;
  Vector<Real, kSlots> score(scratch, width);
  for_each<kSlots>(width, [&](Int d) { score[d] = 0.0; });
  OuterProducts<Form> outer(form, scratch);
  if (kProducts != kNoProducts) outer.clear();
  Real value = 0.0;
  for (Int t = 0, steps = longest(returns.steps); t < steps;) {
    for (const Int end = returns.next_end(t); t < end; ++t) {
      Real error = mean.error(returns, t);
      const Mask observed = !is_nan(error);
      const auto if_observed = [&](Real yes, Real no) {
        return form.gaps() ? select(observed, yes, no) : yes;
      };
      if (form.gaps()) error = mean.masked(error, observed);
      const Real level = volatility.level();
      slopes.advance();
      const Real root = kExponential ? exp(-0.5 * level) : Real(0.0);
      const Real precision = if_observed(kExponential ? root * root : 1.0 / level, 0.0);
      const Real per_log = kExponential ? if_observed(1.0, 0.0) : precision;
      if (kExponential) determinant.sum += if_observed(level, 0.0);
      if (!kExponential) determinant.multiply(if_observed(level, 1.0));

      const Real ratio = error * error * precision, weight = density.add(ratio);
      const Real by_level = mul_sub(weight * ratio, per_log, per_log);
      const Real by_mean = -(error + error) * precision * weight;
      const auto add_mean_score = [&](auto& scores) {
        if (slots.constant) scores[0] += by_mean;
        for (Int j = 0; j < slots.columns(); ++j) {
          scores[slots.constant + j] += by_mean * mean.column[j];
        }
      };
      add_mean_score(score);
      for_each<kSlots>(width,
                       [&](Int d) { score[d] = mul_add(by_level, slopes.now[d], score[d]); });
      if (kProducts == kInformation) {
        for_each<kSlots>(width, [&](Int d) { outer.entry[d] = per_log * slopes.now[d]; });
        outer.add_entries();
        outer.add_mean(mean, precision + precision);
      } else if (kProducts == kScoreProducts) {
        for_each<kSlots>(width, [&](Int d) { outer.entry[d] = by_level * slopes.now[d]; });
        add_mean_score(outer.entry);
        outer.add_entries();
        if (slots.student) outer.add_nu(if_observed(2.0 * density.term_by_nu(ratio, weight), 0.0));
      }

      Shock shock = shock_of<kExponential>(error, root);
      if (form.gaps()) shock = select(observed, shock, expected_shock<kExponential>(level));
      slopes.push(volatility, mean, level, shock, kExponential || form.gaps());
      volatility.push(level, shock.news);
    }

    const Mask ends = returns.steps == double(t);
    value = select(ends, density.total(count) + 0.5 * determinant.total(), value);
    for_each<kSlots>(width, [&](Int d) {
      const Int j = form.position(d);
      if (j >= 0) gradient[j] = select(ends, 0.5 * score[d], gradient[j]);
    });
    if (slots.student) gradient[last] = select(ends, density.total_by_nu(count), gradient[last]);
    if (kProducts == kInformation) outer.of_nu = 2.0 * density.information_of_nu(count);
    if (kProducts != kNoProducts) {
      outer.write(ends, kProducts == kInformation ? 0.5 : 0.25, products);
    }
  }
  return value;
}
