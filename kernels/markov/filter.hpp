// What the filter and the smoother of markov/pass.hpp find at given parameters (N, P).
// filtered, smoothed: (N, W, R) the regimes' probabilities, W = T or 0, and NaN past the end.
// error, variance, below, term: (N, W) each value's one-step error, the variance of that, the
// probability of a lower value, and its log density; NaN where it or a lag is missing.
// state: (N, histories + order) the last histories' probabilities, and then the last values less
// their regressors' part, newest first.
#pragma once

#include "core/normal.hpp"
#include "markov/pass.hpp"

GPUTS_FN void write_prediction(const MarkovFilterArgs& a, const Index& series,
                               ChainPass<AnyChain>& pass, Int t) {
  const AnyChain& shape = pass.shape;
  const auto for_each_part = [&](auto body) {
    shape.for_each_state([&](Int state, Int history, Int s, Int) {
      body(pass.priors[t * shape.histories() + history] * pass.move[state],
           pass.whitened[t] - pass.shift[shape.law_of(state, s)], s);
    });
  };
  Real error = 0.0, variance = 0.0, below = 0.0;
  for_each_part([&](Real weight, Real own, Int) { error = mul_add(weight, own, error); });
  for_each_part([&](Real weight, Real own, Int s) {
    variance = mul_add(weight, mul_add(own - error, own - error, pass.model.variance[s]), variance);
    below = mul_add(weight, normal_at(own * sqrt(pass.precision[s])).below, below);
  });
  a.error[series].set(t, error);
  a.variance[series].set(t, variance);
  a.below[series].set(t, below);
}

GPUTS_FN void markov_filter(const MarkovFilterArgs& a, const Index& series, Scratch scratch) {
  const AnyChain shape(a, a.M);
  const Int count = shape.regimes(), histories = shape.histories();
  const Regimes model(shape, scratch);
  model.load(shape, a.params[series]);
  const Span<Real> state = scratch.take<Real>(a.S), sums = scratch.take<Real>(count);
  ChainPass<AnyChain> pass(a, series, shape, model, scratch);
  pass.forward([&](Int t, Real factor) {
    if (a.W) a.term[series].set(t, log(factor));
  });
  fill_zero<Real>(state, a.S);
  GPUTS_ROLLED for (Int t = 1; t <= pass.steps; ++t) {
    const Mask ends = pass.length == double(t);
    GPUTS_ROLLED for (Int j = 0; any(ends) && j < a.S; ++j) {
      const Int back = t - 1 - (j - histories);
      const Real value = j < histories ? Real(pass.priors[t * histories + j])
                         : back < 0    ? Real(not_a_number())
                                       : Real(pass.adjusted[back]);
      state[j] = select(ends, value, state[j]);
    }
  }
  GPUTS_ROLLED for (Int j = 0; j < a.S; ++j) a.state[series].set(j, state[j]);

  const auto write_sums = [&](Row<double> row, Int t) {
    GPUTS_ROLLED for (Int s = 0; s < count; ++s) {
      row.set(t * count + s, select(pass.length > double(t), sums[s], not_a_number()));
    }
    fill_zero<Real>(sums, count);
  };
  fill_zero<Real>(sums, count);
  GPUTS_ROLLED for (Int t = a.W - 1; t >= 0; --t) {
    if (t >= pass.steps) {
      write_sums(a.smoothed[series], t);
      write_sums(a.filtered[series], t);
      a.error[series].set(t, not_a_number());
      a.variance[series].set(t, not_a_number());
      a.below[series].set(t, not_a_number());
      a.term[series].set(t, not_a_number());
      continue;
    }
    pass.step_back(t, [&](Int, Int s, Real smoothed) { sums[s] += smoothed; });
    write_sums(a.smoothed[series], t);
    GPUTS_ROLLED for (Int h = 0; h < histories; ++h) sums[h % count] +=
        pass.priors[(t + 1) * histories + h];
    write_sums(a.filtered[series], t);
    write_prediction(a, series, pass, t);
    const Real term = a.term[series][t] + pass.weigh(t);
    a.term[series].set(t, select(is_nan(pass.whitened[t]), not_a_number(), term));
  }
}
