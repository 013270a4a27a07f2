// y(t) = const(r) + sum ar(r, j) y(t - j) + e(t), where r is 0 if y(t - delay) <= threshold,
// else 1. With the rows sorted by y(t - delay), each split's sum of squares follows from running
// cross products. The best split that leaves each regime its share `trim` of the rows is kept. If
// there is none, both regimes get the one regression, which is on the edge. A lag that is collinear
// within a regime gets 0. y: (N, T); params: (N, P) each regime's const and ar, the threshold, and
// sigma2, which is the sum of squares over its degrees of freedom; length, loglike, nobs, status:
// (N).
#pragma once

#include "core/sample.hpp"
#include "core/sorting.hpp"
#include "core/status.hpp"
#include "linear/triangle.hpp"

// As shares of a column's squares over both regimes: what counts as collinear, and as a tie.
constexpr double kLeastPivot = 1e-11, kTiedSquares = 1e-12;

// Eliminates all but the last column, and returns what they leave of that one's squares. Row i
// becomes that of the unit triangular factor, or zeros if its column is collinear.
GPUTS_FN Real eliminate(const Triangle& products, const Triangle& whole) {
  const Int last = products.size - 1;
  GPUTS_ROLLED for (Int i = 0; i < last; ++i) {
    const Span<Real> row = products[i];
    const Real inverse = select(row[i] > kLeastPivot * whole[i][i], 1.0 / row[i], 0.0);
    GPUTS_ROLLED for (Int j = i + 1; j <= last; ++j) {
      const Real multiple = row[j] * inverse;
      take_multiple(products[j], multiple, row, j, last + 1);
      row[j] = multiple;
    }
  }
  return products[last][last];
}

GPUTS_FN void setar_fit(const SetarFitArgs& a, const Index& series, Scratch scratch) {
  const Int reach = larger(a.order, a.delay), size = a.order + 2, entries = size * (size + 1) / 2;
  Sample sample;
  sample.load(a.y[series], a.length[series][0], scratch);
  const Int rows = larger(sample.steps - reach, 0);
  const Span<Real> key = scratch.take<Real>(rows), step = scratch.take<Real>(rows);
  Real count = 0.0;
  GPUTS_ROLLED for (Int t = reach; t < sample.steps; ++t) {
    Mask is_used = !is_nan(sample.y[t - a.delay]);
    GPUTS_ROLLED for (Int lag = 0; lag <= a.order; ++lag) is_used =
        is_used && !is_nan(sample.y[t - lag]);
    key[t - reach] = select(is_used, sample.y[t - a.delay], infinity());
    step[t - reach] = double(t);
    count += flag(is_used);
  }
  sample.standardize(true);
  sort_by(rows, [&](Int i, Int j) {
    const Real first = key[i], second = key[j], early = step[i], late = step[j];
    const Mask swaps = second < first || (second == first && late < early);
    key[i] = select(swaps, second, first);
    key[j] = select(swaps, first, second);
    step[i] = select(swaps, late, early);
    step[j] = select(swaps, early, late);
  });

  // A row is 1, the lags and the value, or zeros past a lane's last.
  const Span<Real> row = scratch.take<Real>(size);
  const auto read = [&](Int i) {
    const Mask is_used = count > double(i);
    row[0] = flag(is_used);
    GPUTS_ROLLED for (Int j = 1; j < size; ++j) {
      Real value = 0.0;
      GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) {
        set_lane(value, l, lane_of(sample.y[Int(lane_of(step[i], l)) - (j + 1 < size ? j : 0)], l));
      }
      row[j] = select(is_used, value, 0.0);
    }
  };
  const auto add_row = [&](const Triangle& products, Real weight) {
    GPUTS_ROLLED for (Int j = 0; j < size; ++j)
        take_multiple(products[j], -weight * row[j], row, j, size);
  };
  const Triangle whole(size, scratch), low(size, scratch), high(size, scratch),
      spare(size, scratch);
  const Int used = longest(count);
  fill_zero<Real>(whole.entries, entries);
  fill_zero<Real>(low.entries, entries);
  GPUTS_ROLLED for (Int i = 0; i < used; ++i) {
    read(i);
    add_row(whole, 1.0);
  }

  const Real fewest = maximum(a.trim * count, double(size));
  Real least = infinity(), threshold = -infinity(), highest = 0.0;
  GPUTS_ROLLED for (Int i = 0; i < used; ++i) {
    read(i);
    add_row(low, 1.0);
    highest = select(count > double(i), key[i], highest);
    const Mask has_room = fewest <= double(i + 1) && fewest <= count - double(i + 1);
    if (!any(has_room)) continue;
    GPUTS_ROLLED for (Int j = 0; j < entries; ++j) {
      spare.entries[j] = low.entries[j];
      high.entries[j] = whole.entries[j] - low.entries[j];
    }
    const Real squares = eliminate(spare, whole) + eliminate(high, whole);
    const Mask wins = has_room && key[i] < key[i + 1] &&
                      squares < least - kTiedSquares * whole[size - 1][size - 1];
    least = select(wins, squares, least);
    threshold = select(wins, key[i], threshold);
  }
  const Mask is_split = least < infinity();
  threshold = select(is_split, threshold, highest);

  fill_zero<Real>(low.entries, entries);
  fill_zero<Real>(high.entries, entries);
  GPUTS_ROLLED for (Int i = 0; i < used; ++i) {
    read(i);
    add_row(low, flag(key[i] <= threshold));
    add_row(high, flag(key[i] > threshold || !is_split));
  }
  const Int width = size - 1;
  const Span<Real> found = scratch.take<Real>(2 * width);
  GPUTS_ROLLED for (Int r = 0; r < 2; ++r) {
    const Triangle& own = r ? high : low;
    const Span<Real> coefficients = found + r * width;
    eliminate(own, whole);
    GPUTS_ROLLED for (Int j = width - 1; j >= 0; --j) {
      coefficients[j] = own[j][width] - inner_product(own[j], coefficients, j + 1, width);
    }
  }
  Real squares = 0.0, following = infinity();
  GPUTS_ROLLED for (Int i = 0; i < used; ++i) {
    read(i);
    const Real error = row[width] - select(key[i] <= threshold, inner_product(row, found, 0, width),
                                           inner_product(row, found + width, 0, width));
    squares = mul_add(error, error, squares);
    following = select(key[i] > threshold, minimum(following, key[i]), following);
  }

  const Real freedom = count - double(2 * width), unit = sample.scale * sample.scale;
  const Real sigma2 = unit * (squares / freedom);
  const Mask is_exact = squares <= count * sample.rounding();
  // With no noise the threshold itself recurs, and rounding would then choose the regime.
  threshold = select(is_exact && is_split, 0.5 * (threshold + following), threshold);
  Real status = select(is_exact, kConstant, select(is_split, kOk, kBoundary));
  status = select(is_exact || (sigma2 > 0.0 && is_finite(sigma2)), status, kNotFinite);
  status = select(freedom < 2.0, kTooShort, status);
  const Real unless_failed = select(has_params(status), 0.0, not_a_number());
  const Row<double> params = a.params[series];
  GPUTS_ROLLED for (Int r = 0; r < 2; ++r) {
    Real rest = 1.0;
    GPUTS_ROLLED for (Int j = 1; j < width; ++j) {
      rest -= found[r * width + j];
      params.set(r * width + j, found[r * width + j] + unless_failed);
    }
    params.set(r * width,
               mul_add(found[r * width], sample.scale, rest * sample.origin) + unless_failed);
  }
  params.set(2 * width, threshold + unless_failed);
  params.set(2 * width + 1, select(is_exact, 0.0, sigma2) + unless_failed);
  const Real deviance = count * (1.0 + kLogTwoPi + log(unit * (squares / count)));
  a.loglike[series].set(0, select(status <= double(kBoundary), -0.5 * deviance, not_a_number()));
  a.nobs[series].set(0, count);
  a.status[series].set(0, status);
}
