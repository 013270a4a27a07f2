// Least squares as design.hpp has it: the coefficients and then sigma2, which is the sum of squared
// residuals over their degrees of freedom. Unless Q is 0, also the covariance of those. It is the
// classical one where `window` is -1, and else Newey and West's with so many lags, which is
//   the sum over t of s(t) s(t)' / (window + 1),  s(t) = u(t) + ... + u(t - window),
// for the scores u. If the series are `alike` in their rows and columns, X is factored only once.
// The last `optional` columns may be collinear where the fit is exact.
// window: (N); params: (N, P); covariance: (N, Q, Q).
#pragma once

#include "core/status.hpp"
#include "least_squares/design.hpp"

constexpr Int kRowsAtOnce = 64;  // So that the sums of scores stay in the nearest cache.

// Writes the covariance (P, P) of the coefficients on Q and of sigma2.
template <class Model>
GPUTS_FN void robust_covariance(const Model& model, Real squares, Int window, Span<Real> covariance,
                                Scratch scratch) {
  const Int size = model.columns + 1;
  const Int used = model.basis.used;
  const Span<Real> errors = model.basis[model.columns];
  const Span<Real> weight = model.weight;
  const Span<Real> sums = scratch.take<Real>(size * kRowsAtOnce);
  const Span<Real> latest = scratch.take<Real>(size);
  const Span<Real> is_live = scratch.take<Real>(kRowsAtOnce);  // Else a sum is rounding alone.
  fill_zero<Real>(latest, size);
  fill_zero<Real>(covariance, size * size);
  Real idle = infinity();
  for (Int first = 0; first < used + window; first += kRowsAtOnce) {
    for (Int t = first; t < first + kRowsAtOnce; ++t) {
      idle = t < used ? select(weight[t] > 0.0, 0.0, idle + 1.0) : idle + 1.0;
      is_live[t - first] = flag(idle <= double(window));
    }
    for (Int i = 0; i < size; ++i) {
      const bool is_variance = i == model.columns;
      const Real scale = is_variance ? 1.0 / (model.count - double(model.columns))
                                     : Real(model.basis.inverse_squares[i]);
      const Real centre = is_variance ? squares / model.count : Real(0.0);
      const Span<Real> column = model.basis[i];
      const Span<Real> own = sums + i * kRowsAtOnce;
      const auto score = [&](Int t) { return mul_sub(centre, weight[t], column[t] * errors[t]); };
      const auto or_zero = [&](Int t) { return t >= 0 && t < used ? score(t) : Real(0.0); };
      Real sum = latest[i];
      const auto add = [&](auto at) {
        for (Int t = first; t < first + kRowsAtOnce; ++t) {
          sum += at(t) - at(t - window - 1);
          own[t - first] = sum * (scale * is_live[t - first]);
        }
      };
      first > window&& first + kRowsAtOnce <= used ? add(score) : add(or_zero);
      latest[i] = sum;
      for (Int j = 0; j <= i; ++j) {
        covariance[i * size + j] += column_product(own, sums + j * kRowsAtOnce, kRowsAtOnce);
      }
    }
  }
  for (Int i = 0; i < size; ++i) {
    for (Int j = 0; j <= i; ++j) {
      covariance[j * size + i] = covariance[i * size + j] *= 1.0 / double(window + 1);
    }
  }
}

template <class Model>
GPUTS_FN void write_covariance(const Model& model, Real squares, Int window, Row<double> result,
                               Scratch scratch) {
  const Int columns = model.columns;
  const Int size = columns + 1;
  const Span<Real> covariance = scratch.take<Real>(size * size);
  if (window >= 0) {
    robust_covariance(model, squares, window, covariance, scratch);
  } else {
    const Real freedom = model.count - double(columns);
    const Real sigma2 = squares / freedom;
    fill_zero<Real>(covariance, size * size);
    for (Int c = 0; c < columns; ++c) {
      covariance[c * size + c] = sigma2 * model.basis.inverse_squares[c];
    }
    covariance[size * size - 1] = 2.0 * sigma2 * sigma2 / freedom;
  }
  // It is multiplied by the inverse of U from the left, and then by its transpose from the right.
  for (Int i = columns - 1; i >= 0; --i) {
    for (Int c = i + 1; c < columns; ++c) {
      take_multiple(covariance + i * size, model.unit[i][c], covariance + c * size, 0, size);
    }
  }
  for (Int i = 0; i < size; ++i) {
    const Span<Real> row = covariance + i * size;
    for (Int j = size - 1; j >= i; --j) {
      row[j] -= inner_product(model.unit[j], row, j + 1, columns);
      result.set(i * size + j, row[j]);
      result.set(j * size + i, row[j]);
    }
  }
}

GPUTS_FN void least_squares(const LeastSquaresArgs& a, Queue& queue, Scratch scratch) {
  Regression<LeastSquaresArgs> model(a, scratch);
  const Int columns = model.columns;
  const Span<Real> found = scratch.take<Real>(columns);
  bool is_factored = false;
  while (queue.refill(true, [&](Int item) { return a.Q ? a.window.at(item) + 1 : Int(0); })) {
    const Index series = queue.items;
    model.load(series);
    if (!is_factored) model.factor(series, scratch);
    is_factored = a.alike;
    const Split split = model.solve(found);

    const Mask is_exact = split.is_explained();
    Mask is_singular = false;
    for (Int c = 0; c < columns; ++c) {
      const Mask is_excused = is_exact && Mask(c >= columns - a.optional);
      is_singular = is_singular || (model.basis.inverse_squares[c] == 0.0 && !is_excused);
    }
    const Real freedom = model.count - double(columns);
    Real status = select(is_singular, kSingular, select(is_exact, kConstant, kOk));
    status = select(is_finite(split.left + split.explained), status, kNotFinite);
    status = select(freedom < 1.0, kTooShort, status);

    const Real unless_failed = select(has_params(status), 0.0, not_a_number());
    for (Int c = 0; c < columns; ++c) a.params[series].set(c, found[c] + unless_failed);
    a.params[series].set(columns, select(is_exact, 0.0, split.left / freedom) + unless_failed);
    const Real deviance = model.count * (1.0 + kLogTwoPi + log(split.left / model.count));
    const Mask has_likelihood = status == double(kOk) && Mask(!a.Z);
    a.loglike[series].set(0, select(has_likelihood, -0.5 * deviance, not_a_number()));
    a.nobs[series].set(0, model.count);
    a.status[series].set(0, status);
    if (a.Q) write_covariance(model, split.left, queue.kind - 1, a.covariance[series], scratch);
  }
}
