// Engle and Granger's test: the Dickey-Fuller statistic of the residuals from regressing the first
// of a system's variables on a constant and the others. `most` is each system's lags, or the most
// if it `chooses`. Systems share a vector only if they are equally long.
// y: (N, T, V); length, most, statistic, lags: (N); slopes: (N, M), M = V - 1.
#pragma once

#include "cointegration/dickey_fuller.hpp"
#include "linear/gram_schmidt.hpp"

GPUTS_FN void engle_granger(const EngleGrangerArgs& a, Queue& queue, Scratch scratch) {
  const auto kind_of = [&](Int item) { return a.length.at(item) * (a.L + 1) + a.most.at(item); };
  while (queue.refill(true, kind_of)) {
    const Index series = queue.items;
    const Int steps = queue.kind / (a.L + 1);
    Scratch memory = scratch;
    ResidualMoments moments(queue.kind % (a.L + 1), memory);
    const Basis basis(a.V + 1, steps, memory);
    const Triangle unit(a.V + 1, memory);
    Split split = {};
    Mask is_sound = true;
    for (Int j = 0; j <= a.V; ++j) {
      const Row<const double> given = a.y[series].from(j % a.V);
      const Real origin = given[0];
      for (Int t = 0; t < steps; ++t) basis[j][t] = j ? given[t * a.V] - origin : Real(1.0);
      split = basis.reduce(basis[j], j, [&](Int i, Real product) {
        unit[i][j] = product * basis.inverse_squares[i];
      });
      basis.admit(j, split);
      is_sound = is_sound && !split.is_explained();
    }
    is_sound = is_sound && split.left > kLeastUnexplained * split.explained;
    const Span<Real> slopes = memory.take<Real>(a.V);
    for (Int c = a.V - 1; c > 0; --c) {
      slopes[c] = unit[c][a.V] - inner_product(unit[c], slopes, c + 1, a.V);
      a.slopes[series].set(c - 1, select(is_sound, slopes[c], not_a_number()));
    }

    const Span<Real> u = basis[a.V];
    const Span<Real> changes = memory.take<Real>(basis.rows + moments.most);
    fill_zero<Real>(changes, basis.rows + moments.most);
    for (Int t = 1; t < steps; ++t) changes[t] = u[t] - u[t - 1];
    moments.length = double(steps);
    moments.squares = split.left;
    for (Int l = 0; l <= moments.most; ++l) {
      moments.products[l] = column_product(changes, changes + l, basis.rows);
    }
    for (Int j = 0; j < moments.most + 2; ++j) {
      moments.head[j] = u[j];
      moments.tail[j] = u[steps - 1 - j];
    }
    const UnitRootTest test = dickey_fuller(moments, a.chooses, memory);
    is_sound = is_sound && is_finite(test.statistic);
    a.statistic[series].set(0, select(is_sound, test.statistic, not_a_number()));
    a.lags[series].set(0, select(is_sound, test.lags, 0.0));
  }
}
