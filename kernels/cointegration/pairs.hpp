// Engle and Granger's test of pairs of centred series, each on the other, from Gram matrices. The
// residuals' product with themselves is G(i, i) - 2 slope G(i, j) + slope^2 G(j, j). Matrix 0 is
// that of the levels, 1 that of the changes d, and 1 + l that of d(t) + d(t - l), with zeros beyond
// the ends, which exceeds twice matrix 1 by twice the products at lag l.
// grams: (Q), K = most + 2 matrices in turn; place, first, second: (P), a pair's entry in each and
// its rows of `own`; own: (S, 3, K), a series' diagonal entries, first values and last values,
// backwards; statistic, slope, lags: (P, 2).
#pragma once

#include "cointegration/dickey_fuller.hpp"

GPUTS_FN void pair_tests(const PairTestsArgs& a, const Index& pair, Scratch scratch) {
  const Row<const double> between = a.grams[a.place.lookup(pair)];
  const Int entries = a.Q / a.K;
  ResidualMoments moments(a.K - 2, scratch);
  moments.length = double(a.steps);
  GPUTS_ROLLED for (Int way = 0; way < 2; ++way) {
    const Row<const double> y = a.own[(way ? a.second : a.first).lookup(pair)];
    const Row<const double> x = a.own[(way ? a.first : a.second).lookup(pair)];
    const Real slope = between[0] / x[0];
    const auto of_residuals = [&](Int m) {
      return mul_add(slope, mul_sub(2.0, between[m * entries], slope * x[m]), y[m]);
    };
    moments.squares = of_residuals(0);
    moments.products[0] = of_residuals(1);
    for (Int l = 1; l <= moments.most; ++l) {
      moments.products[l] = 0.5 * of_residuals(1 + l) - moments.products[0];
    }
    for (Int j = 0; j < a.K; ++j) {
      moments.head[j] = mul_sub(slope, x[a.K + j], y[a.K + j]);
      moments.tail[j] = mul_sub(slope, x[2 * a.K + j], y[2 * a.K + j]);
    }
    const UnitRootTest test = dickey_fuller(moments, a.chooses, scratch);
    const Mask is_sound = moments.squares > kLeastUnexplained * y[0] && is_finite(test.statistic);
    a.statistic[pair].set(way, select(is_sound, test.statistic, not_a_number()));
    a.slope[pair].set(way, slope);
    a.lags[pair].set(way, select(is_sound, test.lags, 0.0));
  }
}
