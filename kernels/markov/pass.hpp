// Hamilton's filter, and a pass back that gives Kim's smoothed probabilities without dividing by
// any. A step that lacks its value or a lag has a density of 1, so the chain moves on through it.
// y: (N, T); x: (N, T, M); length: (N); centre, scale: (N, 1 + M), which standardise y and x.
#pragma once

#include "core/several.hpp"
#include "markov/chain.hpp"

template <class Shape>
struct ChainPass {
  static constexpr int kHeld = Shape::kHeld;
  const Shape& shape;
  const Regimes& model;
  const Row<const double> y, x, centre, scale;
  const Real length;
  const Int steps;
  const Stationary stationary;
  Vector<Real, kHeld * kHeld> move;  // Each state's probability, given its history.
  Vector<Real, kHeld> shift;         // What each law takes off `whitened` to leave the error.
  Vector<Real, kHeld> precision, log_precision;
  Vector<Real, kHeld> held, next;  // A number for each history.
  // For each step: y less the regressors' part; that less its autoregression, or NaN; the laws'
  // densities over the likelihood of the step; and the histories' probabilities before it.
  const Span<Real> adjusted, whitened, densities, priors;

  template <class Args>
  GPUTS_FN ChainPass(const Args& a, const Index& series, const Shape& of, const Regimes& regimes,
                     Scratch& scratch)
      : shape(of),
        model(regimes),
        y(a.y[series]),
        x(a.x[series]),
        centre(a.centre[series]),
        scale(a.scale[series]),
        length(a.length[series][0]),
        steps(longest(length)),
        stationary(regimes.transition, of.regimes(), scratch),
        move(scratch, of.states()),
        shift(scratch, of.laws()),
        precision(scratch, of.regimes()),
        log_precision(scratch, of.regimes()),
        held(scratch, of.histories()),
        next(scratch, of.histories()),
        adjusted(scratch.take<Real>(steps)),
        whitened(of.order() ? scratch.take<Real>(steps) : adjusted),
        densities(scratch.take<Real>(steps * of.laws())),
        priors(scratch.take<Real>((steps + 1) * of.histories())) {
    const Int count = shape.regimes();
    for_each<kHeld>(count, [&](Int s) {
      precision[s] = select(model.variance[s] == 0.0, 0.0, 1.0 / model.variance[s]);
      log_precision[s] = select(model.variance[s] == 0.0, 0.0, log(precision[s]));
    });
    shape.for_each_state([&](Int state, Int history, Int s, Int) {
      move[state] = model.transition[history % count * count + s];
    });
    shape.for_each_law([&](Int law, Int s) {
      shift[law] = model.mean[s];
      GPUTS_ROLLED for (Int j = 0, rest = law; j < shape.order(); ++j) {
        rest /= count;
        shift[law] -= model.ar[j] * model.mean[rest % count];
      }
    });
    for_each<kHeld>(shape.histories(), [&](Int history) {
      Real probability = 1.0;
      Int rest = history;
      GPUTS_ROLLED for (Int lag = 1; lag < shape.order(); ++lag, rest /= count) {
        probability *= model.transition[rest / count % count * count + rest % count];
      }
      held[history] = probability * stationary.law[rest];
    });
    read();
  }

  GPUTS_FN Real regressor(Int j, Int t) const {
    return (x[t * shape.regressors + j] - centre[1 + j]) / scale[1 + j];
  }

  GPUTS_FN void read() const {
    const Real origin = centre[0], shrink = 1.0 / scale[0];
    for (Int t = 0; t < steps; ++t) {
      adjusted[t] = select(length > double(t), (y[t] - origin) * shrink, not_a_number());
    }
    GPUTS_ROLLED for (Int j = 0; j < shape.regressors; ++j) {
      for (Int t = 0; t < steps; ++t) adjusted[t] -= model.slope[j] * regressor(j, t);
    }
    for (Int t = 0; shape.order() && t < steps; ++t) {
      Real rest = t < shape.order() ? Real(not_a_number()) : Real(adjusted[t]);
      GPUTS_ROLLED for (Int j = 0; j < smaller(shape.order(), t); ++j) {
        rest = mul_sub(model.ar[j], adjusted[t - 1 - j], rest);
      }
      whitened[t] = rest;
    }
  }

  // Writes the logarithms of the step's densities over the largest. Returns that one's, or 0.
  GPUTS_FN Real weigh(Int t) {
    const Span<Real> density = densities + t * shape.laws();
    const Real value = whitened[t];
    const Mask is_missing = is_nan(value);
    Real peak = -infinity();
    shape.for_each_law([&](Int law, Int s) {
      const Real error = value - shift[law];
      const Real twice = mul_sub(error * precision[s], error, log_precision[s] - kLogTwoPi);
      peak = maximum(peak, density[law] = select(is_missing, 0.0, 0.5 * twice));
    });
    shape.for_each_law([&](Int law, Int) { density[law] -= peak; });
    return peak;
  }

  // Returns the log-likelihood. on_step(t, factor) gets a step's over its largest density.
  template <class OnStep>
  GPUTS_FN Real forward(OnStep on_step) {
    const Int histories = shape.histories();
    LogProduct<4> total;
    Real peaks = 0.0;
    for (Int t = 0; t < steps; ++t) peaks += weigh(t);
    // Of two densities one is 1. The other waits in the end of `priors`, which is written last.
    const Span<Real> lesser = priors + steps + 2;
    for (Int t = 0; kHeld == 2 && t < steps; ++t)
      lesser[t] = densities[2 * t] + densities[2 * t + 1];
    kHeld == 2 ? exp_in_place(lesser, steps) : exp_in_place(densities, steps * shape.laws());
    for (Int t = 0; t < steps; ++t) {
      const Span<Real> density = densities + t * shape.laws();
      if constexpr (kHeld == 2) {
        for_each<2>(2, [&](Int s) { density[s] = select(density[s] == 0.0, 1.0, lesser[t]); });
      }
      for_each<kHeld>(histories, [&](Int h) {
        priors[t * histories + h] = held[h];
        next[h] = -0.0;
      });
      shape.for_each_state([&](Int state, Int history, Int s, Int later) {
        next[later] =
            mul_add(held[history], move[state] * density[shape.law_of(state, s)], next[later]);
      });
      Real sum = -0.0;
      for_each<kHeld>(histories, [&](Int h) { sum += next[h]; });
      const Real inverse = 1.0 / sum;
      for_each<kHeld>(histories, [&](Int h) { held[h] = next[h] * inverse; });
      shape.for_each_law([&](Int law, Int) { density[law] *= inverse; });
      const Real factor = select(is_nan(whitened[t]), 1.0, sum);
      total.multiply(factor);
      on_step(t, factor);
    }
    for_each<kHeld>(histories, [&](Int h) {
      priors[steps * histories + h] = held[h];
      held[h] = 0.0;
    });
    return peaks + total.total();
  }

  // Calls visit(state, regime, its probability given all the data), which is 0 past a lane's end.
  // The steps go backwards, and leave in `held` the histories' smoothed probabilities over their
  // priors.
  template <class Visit>
  GPUTS_FN void step_back(Int t, Visit visit) {
    const Span<Real> density = densities + t * shape.laws(), prior = priors + t * shape.histories();
    const Mask is_last = length == double(t + 1);
    for_each<kHeld>(shape.histories(), [&](Int h) {
      next[h] = select(is_last, 1.0, held[h]);
      held[h] = -0.0;
    });
    shape.for_each_state([&](Int state, Int history, Int s, Int later) {
      const Real onward = move[state] * density[shape.law_of(state, s)] * next[later];
      held[history] += onward;
      visit(state, s, prior[history] * onward);
    });
  }
};
