// Where the searches begin, in their coordinates. Each row of `weights` gives a start of unit
// variance, from the total weights of the news and of the past levels, with the mean from least
// squares. Its last two entries give the shares of those that go to the first lag and to the last;
// the rest is spread evenly. The first is replaced by the caller's `start` wherever that is finite,
// which `given` then says. A series whose `verdict` is not OK has NaN for its first start, so is
// not searched. weights: (1 + J, 4); start: (N or 0, P); first: (N, P); rivals: (N, J, P); given,
// verdict: (N).
#pragma once

#include "garch/returns.hpp"
#include "garch/space.hpp"
#include "garch/units.hpp"

constexpr double kLeastIndependentPart = 1e-8, kFirstNu = 8.0;

// Finds the mean's coefficients by the modified Gram-Schmidt method, and returns whether they are
// undetermined or leave no error.
GPUTS_FN Mask least_squares(const Shape& shape, const Returns& returns, Span<Real> coefficients,
                            Scratch scratch) {
  const Int n = shape.kappa(), steps = longest(returns.steps);
  const Span<Real> columns = scratch.take<Real>((n + 1) * steps);
  const Span<Real> triangle = scratch.take<Real>((n + 1) * (n + 1));
  for (Int t = 0; t < steps; ++t) {
    Mask used = returns.steps > double(t);
    for (Int lag = 0; lag <= shape.lags; ++lag) used = used && !is_nan(returns.value(t - lag));
    if (shape.constant) columns[t] = flag(used);
    for (Int j = shape.constant; j < n; ++j) {
      columns[j * steps + t] = select(used, returns.column(j - shape.constant, t), 0.0);
    }
    columns[n * steps + t] = select(used, returns.value(t), 0.0);
  }
  Mask singular = false;
  for (Int i = 0; i <= n; ++i) {
    const Span<Real> basis = columns + i * steps, row = triangle + i * (n + 1);
    for (Int j = i; j <= n; ++j) {
      const Span<Real> other = columns + j * steps;
      Real product = 0.0;
      for (Int t = 0; t < steps; ++t) product = mul_add(basis[t], other[t], product);
      row[j] = j == i ? product : product / row[i];
      for (Int t = 0; j > i && t < steps; ++t) other[t] = mul_sub(row[j], basis[t], other[t]);
    }
    singular = singular || !(sqrt(row[i]) > kLeastIndependentPart);
  }
  for (Int i = n - 1; i >= 0; --i) {
    const Span<Real> row = triangle + i * (n + 1);
    coefficients[i] = row[n];
    for (Int j = i + 1; j < n; ++j) coefficients[i] -= row[j] * coefficients[j];
  }
  return singular;
}

// Sets the parameters from omega on.
GPUTS_FN void spread_weights(const Shape& shape, double news, double memory, double to_first,
                             double to_last, Span<Real> params) {
  const auto share = [&](Int i, Int count) {
    return (1.0 - to_first - to_last) / double(count) + to_first * (i == 0) +
           to_last * (i == count - 1);
  };
  if (!shape.q) {
    news += memory / 4;
    memory = 0.0;
  }
  params[shape.omega()] = shape.exponential ? 0.0 : 1.0 - news - memory;
  for (Int i = 0; i < shape.p; ++i) params[shape.alpha() + i] = news * share(i, shape.p);
  for (Int i = 0; i < shape.o; ++i) {
    params[shape.gamma() + i] = shape.p ? 0.0 : 2.0 * news * share(i, shape.o);
  }
  for (Int i = 0; i < shape.q; ++i) {
    params[shape.beta() + i] = (shape.exponential ? memory + news : memory) * share(i, shape.q);
  }
  if (shape.student) params[shape.nu()] = kFirstNu;
}

GPUTS_FN void garch_starts(const GarchStartsArgs& a, const Index& series, Scratch scratch) {
  const Shape shape = shape_of(a);
  const Span<Real> params = scratch.take<Real>(a.P), point = scratch.take<Real>(a.P);
  const Span<Real> proposed = scratch.take<Real>(a.P);
  Mask given = a.G > 0;
  fill_zero<Real>(proposed, a.P);
  if (a.G) {
    Units(a, series).to_standard(a.start[series], params);
    to_search(shape, params, proposed);
    for (Int j = 0; j < a.P; ++j) given = given && is_finite(proposed[j]);
  }

  fill_zero<Real>(params, a.P);
  Mask singular = false;
  if (shape.columns()) {
    const Returns returns = standardized_returns(a, series, scratch);
    singular = least_squares(shape, returns, params, scratch);
  }
  Real verdict = select(singular, kSingular, kOk);
  verdict = select(a.nobs[series][0] <= double(a.P), kTooShort, verdict);
  verdict = select(a.status[series][0] == double(kOk), verdict, a.status[series][0]);

  for (Int k = 0; k <= a.J; ++k) {
    spread_weights(shape, a.weights.at(k, 0), a.weights.at(k, 1), a.weights.at(k, 2),
                   a.weights.at(k, 3), params);
    to_search(shape, params, point);
    for (Int j = 0; j < a.P; ++j) {
      if (k) {
        a.rivals[series].set((k - 1) * a.P + j, point[j]);
      } else {
        const Real chosen = select(given, proposed[j], point[j]);
        a.first[series].set(j, select(verdict == double(kOk), chosen, not_a_number()));
      }
    }
  }
  a.given[series].set(0, flag(given));
  a.verdict[series].set(0, verdict);
}
