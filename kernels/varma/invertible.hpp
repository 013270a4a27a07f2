// Where each search ended, as the model of the same spectrum that has no MA root inside the unit
// circle, and a positive diagonal in its Cholesky factor. In blocks of q steps the MA side is of
// order one, and the covariance X of its innovations solves X + G1 inverse(X) G1' = G0, which
// cyclic reduction (Meini 2002) gives. state: (N, W); working: (N, P).
#pragma once

#include "search/state.hpp"
#include "varma/parts.hpp"
#include "varma/roots.hpp"

constexpr int kMostReductions = 60;

// Turns `x` from G0 into X, in the wanted lanes. `link` is G1, and is overwritten.
GPUTS_FN void reduce_cyclically(Matrix x, Matrix link, Mask wanted, Scratch scratch) {
  const Matrix middle = copy_of(x, scratch);
  GPUTS_ROLLED for (int reduction = 0; reduction < kMostReductions && any(wanted); ++reduction) {
    Scratch memory = scratch;
    const Matrix inverse = inverse_of(middle, memory), ahead = product_of(link, inverse, memory);
    const Matrix fall = product_of(ahead, link.transposed(), memory), lower = copy_of(x, memory);
    wanted = wanted && sum_of_squares(fall) > 1e-30;
    add(lower, fall, -1.0);
    assign(x, lower, wanted);
    add(middle, fall, -1.0);
    add_product(middle, product_of(link.transposed(), inverse, memory), link, -1.0);
    assign(link, product_of(ahead, link, memory));
  }
}

GPUTS_FN void flip_roots(const Parts& parts, Mask wanted, Scratch scratch) {
  const int k = parts.at.k, q = parts.at.q, n = q * k;
  // The responses of a block of steps to its own errors, and to those of the block before.
  const Matrix now = zeros(scratch, n, n), before = zeros(scratch, n, n);
  const Matrix impact = product_of(parts.ma_lags(), parts.root(), scratch);
  GPUTS_ROLLED for (int j = 0; j < n; j += k) {
    assign(now.block(j, j, k, k), parts.root());
    assign(now.block(j + k, j, n - j - k, k), impact);
    assign(before.block(0, j, j + k, k), impact.band(n - j - k, j + k));
  }
  const Matrix x = product_of(now, now.transposed(), scratch);
  add_product(x, before, before.transposed());
  const Matrix link = product_of(before, now.transposed(), scratch);
  const Matrix column = zeros(scratch, n, k), root = zeros(scratch, k, k);
  assign(column.band(n - k, k), link.block(0, 0, k, k));
  reduce_cyclically(x, link, wanted, scratch);
  assign(column.band(0, n - k), x.block(k, 0, n - k, k));
  const Matrix ma = product_of(column, inverse_of(x.block(0, 0, k, k), scratch), scratch);
  shrink(ma, -1.0, 1.0, scratch);  // Rounding can leave a root on the wrong side of the circle.
  set_cholesky(root, x);
  assign(parts.ma_lags(), ma, wanted);
  assign(parts.root(), root, wanted);
}

GPUTS_FN void invertible_form(const InvertibleFormArgs& a, const Index& system, Scratch scratch) {
  const Parts parts(Layout::of(a), scratch);
  parts.load(SearchRow<const double>{a.state[system], a.P}.point());
  const Mask outside = log_excess(parts.ma_lags(), -1.0, 1.0, scratch) > 0.0;
  if (any(outside)) flip_roots(parts, outside, scratch);
  for (int j = 0; j < a.k; ++j) {
    const Real sign = select(parts.root()(j, j) < 0.0, -1.0, 1.0);
    GPUTS_ROLLED for (int i = j; i < a.k; ++i) parts.root()(i, j) *= sign;
  }
  parts.store(a.working[system]);
}
