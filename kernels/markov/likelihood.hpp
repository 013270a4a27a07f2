// The negative log-likelihood of standardised values, and its gradient, which by Fisher's identity
// is the smoothed mean of the gradient at known regimes.
//
// A search's coordinates lie where the parameters do. In row i of the transitions they are the
// logarithms of each probability over that of staying, with the last regime's in place i. Then come
// the means and the slopes; the logarithm of the first deviation, and of the others over that; and
// the partial autocorrelations.
#pragma once

#include "markov/pass.hpp"

// A regime has collapsed if its variance is this many times below another's, or if it is the
// second number below and holds fewer values than the third.
constexpr double kCollapsedRatio = 0.99e6, kNarrowRatio = 100.0, kFewValues = 5.0;

// The coordinate of a move between two different regimes.
GPUTS_FN Int place_of_move(Int from, Int to, Int count) {
  return (to + 1 < count ? to : from) * count + from;
}

// Row n of `lower` (order, order) gets the autoregression of order n.
template <class Shape>
GPUTS_FN void regimes_from_search(const Shape& shape, Span<Real> point, const Regimes& model,
                                  Span<Real> lower) {
  const Int count = shape.regimes(), order = shape.order();
  GPUTS_ROLLED for (Int i = 0; i < count; ++i) {
    const Span<Real> row = model.transition + i * count;
    Real sum = 0.0;
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) {
      sum += row[j] = j == i ? Real(1.0) : exp(point[place_of_move(i, j, count)]);
    }
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) row[j] = row[j] / sum;
    model.mean[i] = point[shape.mean() + i];
    const Real relative = i && shape.variances > 1 ? point[shape.variance() + i] : Real(0.0);
    model.variance[i] = exp(2.0 * (point[shape.variance()] + relative));
  }
  GPUTS_ROLLED for (Int j = 0; j < shape.regressors; ++j) model.slope[j] = point[shape.slope() + j];
  GPUTS_ROLLED for (Int n = 0; n < order; ++n) {
    const Span<Real> before = lower + n * order;
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) before[j] = model.ar[j];
    model.ar[n] = point[shape.ar() + n];
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) model.ar[j] -= model.ar[n] * before[n - 1 - j];
  }
}

// Turns the slopes by an autoregression's coefficients into those by its partials.
GPUTS_FN void pull_back_partials(Span<Real> partials, Span<Real> lower, Int order,
                                 Span<Real> slopes) {
  GPUTS_ROLLED for (Int n = order - 1; n > 0; --n) {
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) slopes[n] -= slopes[j] * lower[n * order + n - 1 - j];
    GPUTS_ROLLED for (Int j = 0; 2 * j < n; ++j) {
      const Real first = slopes[j], second = slopes[n - 1 - j];
      slopes[j] = first - partials[n] * second;
      slopes[n - 1 - j] = second - partials[n] * first;
    }
  }
}

// Writes the slopes by the transitions' coordinates. `moves` (R, R) has the expected counts from
// the first step on, and gains those within the first history and the pull of the stationary law.
template <class Shape>
GPUTS_FN void transition_slopes(ChainPass<Shape>& pass, Span<Real> moves, Span<Real> gradient,
                                Scratch scratch) {
  const Shape& shape = pass.shape;
  const Int count = shape.regimes();
  const Span<Real> reward = scratch.take<Real>(count);
  GPUTS_ROLLED for (Int s = 0; s < count; ++s) reward[s] = -1.0;
  for_each<Shape::kHeld>(shape.histories(), [&](Int history) {
    const Real smoothed = pass.priors[history] * pass.held[history];
    Int rest = history;
    GPUTS_ROLLED for (Int lag = 1; lag < shape.order(); ++lag, rest /= count) {
      moves[rest / count % count * count + rest % count] += smoothed;
    }
    reward[rest] += smoothed / pass.stationary.law[rest];
  });
  pass.stationary.accumulate(reward);
  GPUTS_ROLLED for (Int i = 0; i < count; ++i) {
    const Span<Real> row = pass.model.transition + i * count, own = moves + i * count;
    Real sum = 0.0;
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) {
      sum += own[j] += pass.stationary.law[i] * row[j] * (reward[j] - reward[i]);
    }
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) {
      if (j != i) gradient[place_of_move(i, j, count)] = row[j] * sum - own[j];
    }
  }
}

GPUTS_FN Mask has_collapsed(const Regimes& model, Span<Real> moves, Int count) {
  Real widest = 0.0;
  GPUTS_ROLLED for (Int s = 0; s < count; ++s) widest = maximum(widest, model.variance[s]);
  Mask collapsed = false;
  GPUTS_ROLLED for (Int s = 0; s < count; ++s) {
    Real values = 0.0;
    GPUTS_ROLLED for (Int i = 0; i < count; ++i) values += moves[i * count + s];
    const Real most = select(values < kFewValues, kNarrowRatio, kCollapsedRatio);
    collapsed = collapsed || widest > most * model.variance[s];
  }
  return collapsed;
}

// `collapsed` becomes 1 or 0.
template <class Shape, class Args>
GPUTS_FN Real markov_value(const Args& a, const Index& series, Span<Real> point,
                           Span<Real> gradient, Real& collapsed, Scratch scratch) {
  constexpr int kHeld = Shape::kHeld;
  const Shape shape(a, a.M);
  const Int count = shape.regimes(), order = shape.order();
  const Regimes model(shape, scratch);
  const Span<Real> lower = scratch.take<Real>(order * order);
  regimes_from_search(shape, point, model, lower);
  ChainPass<Shape> pass(a, series, shape, model, scratch);
  const Real loglike = pass.forward([](Int, Real) {});

  // Smoothed sums for each state: of 1, of error / variance, and of 1 - error^2 / variance.
  Vector<Real, kHeld * kHeld> visits(scratch, shape.states()), pulls(scratch, shape.states());
  Vector<Real, kHeld * kHeld> slacks(scratch, shape.states());
  shape.for_each_state([&](Int c, Int, Int, Int) { visits[c] = pulls[c] = slacks[c] = 0.0; });
  fill_zero<Real>(gradient, a.P);
  for (Int t = pass.steps - 1; t >= 0; --t) {
    const Mask observed = !is_nan(pass.whitened[t]);
    const Real value = select(observed, pass.whitened[t], 0.0), counts = flag(observed);
    Real pull = 0.0;
    pass.step_back(t, [&](Int state, Int s, Real smoothed) {
      const Real error = value - pass.shift[shape.law_of(state, s)], weight = smoothed * counts;
      const Real own = weight * error * pass.precision[s];
      visits[state] += smoothed;
      pulls[state] += own;
      slacks[state] += mul_sub(own, error, weight);
      pull += own;
    });
    if (t < order) continue;
    GPUTS_ROLLED for (Int j = 0; j < order; ++j) {
      gradient[shape.ar() + j] -= select(observed, pull * pass.adjusted[t - 1 - j], 0.0);
    }
    GPUTS_ROLLED for (Int m = 0; m < shape.regressors; ++m) {
      Real column = pass.regressor(m, t);
      GPUTS_ROLLED for (Int j = 0; j < order; ++j) column -=
          model.ar[j] * pass.regressor(m, t - 1 - j);
      gradient[shape.slope() + m] -= select(observed, pull * column, 0.0);
    }
  }

  const Span<Real> moves = scratch.take<Real>(count * count);
  fill_zero<Real>(moves, count * count);
  shape.for_each_state([&](Int state, Int history, Int s, Int) {
    moves[history % count * count + s] += visits[state];
    gradient[shape.mean() + s] -= pulls[state];
    gradient[shape.variance()] += slacks[state];
    if (s && shape.variances > 1) gradient[shape.variance() + s] += slacks[state];
    GPUTS_ROLLED for (Int j = 0; j < order; ++j, history /= count) {
      gradient[shape.mean() + history % count] += model.ar[j] * pulls[state];
      gradient[shape.ar() + j] += model.mean[history % count] * pulls[state];
    }
  });
  collapsed = flag(has_collapsed(model, moves, count));
  transition_slopes(pass, moves, gradient, scratch);
  pull_back_partials(point + shape.ar(), lower, order, gradient + shape.ar());
  return -loglike;
}
