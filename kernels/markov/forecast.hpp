// Each future value, less its regressors' part, as a mixture with a component for each pair of a
// last history and a future regime. Where the variance switches and there are lags, a component is
// itself a mixture over the regimes between, of which this gives the mean and the variance. A
// missing lag is taken at its regime's mean. params: (N, P); state: (N, S), as markov/filter.hpp
// has it; weight, mean, deviation: (N, H, C), C = histories R.
#pragma once

#include "core/ar_errors.hpp"
#include "markov/chain.hpp"

GPUTS_FN void markov_forecast(const MarkovForecastArgs& a, const Index& series, Scratch scratch) {
  const AnyChain shape(a, a.regressors);
  const Int count = shape.regimes(), order = shape.order(), histories = shape.histories();
  const Regimes model(shape, scratch);
  model.load(shape, a.params[series]);
  const Row<const double> state = a.state[series];

  // For each history, the latest expected values of u, newest first.
  const Span<Real> expected = scratch.take<Real>(histories * order);
  GPUTS_ROLLED for (Int h = 0; h < histories; ++h) {
    GPUTS_ROLLED for (Int j = 0, rest = h; j < order; ++j, rest /= count) {
      const Real u = state[histories + j] - model.mean[rest % count];
      expected[h * order + j] = select(is_nan(u), 0.0, u);
    }
  }
  // For each last regime and future one: the probability of the second given the first, and that
  // times the covariance (order, order) of the errors in u.
  const Int width = 1 + order * order, pairs = count * count;
  Span<Real> now = scratch.take<Real>(pairs * width), before = scratch.take<Real>(pairs * width);
  const Span<Real> variance = scratch.take<Real>(pairs);
  fill_zero<Real>(now, pairs * width);
  GPUTS_ROLLED for (Int s = 0; s < count; ++s) now[(s * count + s) * width] = 1.0;

  GPUTS_ROLLED for (Int t = 0; t < a.H; ++t) {
    const Span<Real> spare = before;
    before = now;
    now = spare;
    fill_zero<Real>(now, pairs * width);
    GPUTS_ROLLED for (Int pair = 0; pair < pairs; ++pair) {
      const Int s = pair % count;
      const Span<Real> own = now + pair * width;
      GPUTS_ROLLED for (Int via = 0; via < count; ++via) {
        GPUTS_ROLLED for (Int j = 0; j < width; ++j) {
          own[j] += model.transition[via * count + s] * before[(pair - s + via) * width + j];
        }
      }
      variance[pair] =
          spread_error(model.ar, order, own[0] * model.variance[s], own + 1, scratch) / own[0];
    }
    GPUTS_ROLLED for (Int h = 0; h < histories; ++h) {
      const Span<Real> latest = expected + h * order;
      Real u = 0.0;
      GPUTS_ROLLED for (Int j = 0; j < order; ++j) u = mul_add(model.ar[j], latest[j], u);
      GPUTS_ROLLED for (Int j = order - 1; j >= 0; --j) latest[j] = j ? Real(latest[j - 1]) : u;
      GPUTS_ROLLED for (Int s = 0; s < count; ++s) {
        const Int pair = h % count * count + s, place = t * a.C + h * count + s;
        a.weight[series].set(place, state[h] * now[pair * width]);
        a.mean[series].set(place, model.mean[s] + u);
        a.deviation[series].set(place, sqrt(variance[pair]));
      }
    }
  }
}
