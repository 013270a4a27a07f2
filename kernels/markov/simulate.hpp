// D paths of each series from its state, without the regressors' part. A path's first uniform picks
// the last history, and each later one a regime. params: (N, P); state: (N, S), as
// markov/filter.hpp has it; owner: (K); uniforms: (K, U), U = H + 1; shocks, values: (K, H).
#pragma once

#include "markov/chain.hpp"

GPUTS_FN void markov_simulate(const MarkovSimulateArgs& a, const Index& path, Scratch scratch) {
  const AnyChain shape(a, a.regressors);
  const Int count = shape.regimes(), order = shape.order(), histories = shape.histories();
  const Index series = a.owner.lookup(path);
  const Regimes model(shape, scratch);
  model.load(shape, a.params[series]);
  const Row<const double> state = a.state[series], uniforms = a.uniforms[path];
  const Span<Real> latest = scratch.take<Real>(order);

  Real regime = 0.0, left = uniforms[0];
  fill_zero<Real>(latest, order);
  GPUTS_ROLLED for (Int h = 0; h < histories; ++h) {
    const Mask reaches = left > 0.0;
    regime = select(reaches, double(h % count), regime);
    GPUTS_ROLLED for (Int j = 0, rest = h; j < order; ++j, rest /= count) {
      const Real u = state[histories + j] - model.mean[rest % count];
      latest[j] = select(reaches && !is_nan(u), u, latest[j]);
    }
    left -= state[h];
  }
  GPUTS_ROLLED for (Int t = 0; t < a.H; ++t) {
    const Real from = regime;
    Real mean = 0.0, variance = 0.0;
    left = uniforms[t + 1];
    GPUTS_ROLLED for (Int s = 0; s < count; ++s) {
      const Mask reaches = left > 0.0;
      regime = select(reaches, double(s), regime);
      mean = select(reaches, model.mean[s], mean);
      variance = select(reaches, model.variance[s], variance);
      GPUTS_ROLLED for (Int i = 0; i < count; ++i) {
        left -= select(from == double(i), model.transition[i * count + s], 0.0);
      }
    }
    Real u = sqrt(variance) * a.shocks[path][t];
    GPUTS_ROLLED for (Int j = 0; j < order; ++j) u = mul_add(model.ar[j], latest[j], u);
    GPUTS_ROLLED for (Int j = order - 1; j >= 0; --j) latest[j] = j ? Real(latest[j - 1]) : u;
    a.values[path].set(t, mean + u);
  }
}
