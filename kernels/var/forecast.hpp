// The forecasts of a VARMA from its state for the first step ahead, which lacks that step's fixed
// terms. With e(h) = row i of T^h and C the covariance of the state's error, variable i has
//   variance(h) = e(h) C e(h)' + the sum over j < h of |e(j) G|^2.
// If Q is 0 the past is known exactly, so that C = G G'. companion.hpp has T and G.
// params: (N, P); state: (N, M); cov: (N, Q, Q); future: (U, H, X), U = 1 or N;
// mean, spread: (N, H, V).
#pragma once

#include "var/companion.hpp"

GPUTS_FN void forecast_means(const VarmaForecastArgs& a, const Index& series, const Companion& form,
                             Scratch scratch) {
  const Span<Real> state = scratch.take<Real>(a.M);
  const Span<Real> mean = scratch.take<Real>(a.V);
  const Real length = a.length[series][0];
  for (Int r = 0; r < a.M; ++r) state[r] = a.state[series][r];
  for (Int h = 0; h < a.H; ++h) {
    const auto regressor = [&](Int f) {
      return a.U > 1 ? a.future[series][h * a.X + f] : Real(a.future.at(0, h * a.X + f));
    };
    for (Int i = 0; i < a.V; ++i) {
      mean[i] = state[i] + form.forcing(i, length + double(h + 1), regressor);
      a.mean[series].set(h * a.V + i, mean[i]);
    }
    form.advance(state, mean);
  }
}

constexpr int kColumnsAPass = 4;  // Independent chains, to hide the latency of the additions.

// Calls store(j, value) on each entry of a row times a matrix (rows, k).
template <class Store>
GPUTS_FN void row_times(Span<Real> row, Span<Real> matrix, Int rows, Int k, Store store) {
  for (Int first = 0; first < k; first += kColumnsAPass) {
    Real sums[kColumnsAPass] = {};
    for (Int r = 0; r < rows; ++r) {
      GPUTS_UNROLL for (int j = 0; j < kColumnsAPass; ++j) {
        if (first + j < k) sums[j] = mul_add(row[r], matrix[r * k + first + j], sums[j]);
      }
    }
    GPUTS_UNROLL for (int j = 0; j < kColumnsAPass; ++j) {
      if (first + j < k) store(first + j, sums[j]);
    }
  }
}

GPUTS_FN Real quadratic_form(Span<Real> row, Span<Real> matrix, Int size) {
  Real sum = 0.0;
  for (Int r = 0; r < size; ++r) {
    sum = mul_add(row[r], inner_product(matrix + r * size, row, 0, size), sum);
  }
  return maximum(sum, 0.0);
}

// e(h + 1) is e(h) behind a new first block, so they are all windows on one row that grows
// backwards.
GPUTS_FN void forecast_spreads(const VarmaForecastArgs& a, const Index& series,
                               const Companion& form, Scratch scratch) {
  const Int k = a.V;
  const Span<Real> cov = scratch.take<Real>(a.Q * a.Q);
  const Span<Real> weights = scratch.take<Real>(a.H * k + a.M);
  for (Int j = 0; j < a.Q * a.Q; ++j) cov[j] = a.cov[series][j];
  for (Int i = 0; i < k; ++i) {
    for (Int r = 0; r < a.M; ++r) weights[a.H * k + r] = r == i ? 1.0 : 0.0;
    Real of_shocks = 0.0;
    for (Int h = 0; h < a.H; ++h) {
      const Span<Real> next = weights + (a.H - 1 - h) * k;
      const Span<Real> row = next + k;
      const Real with_state = of_shocks + quadratic_form(row, cov, a.Q);
      row_times(row, form.impact, form.impact_rows(), k,
                [&](Int, Real response) { of_shocks = mul_add(response, response, of_shocks); });
      row_times(row, form.ar, form.ar_rows(), k, [&](Int j, Real weight) { next[j] = weight; });
      a.spread[series].set(h * k + i, sqrt(a.Q ? with_state : of_shocks));
    }
  }
}

GPUTS_FN void varma_forecast(const VarmaForecastArgs& a, const Index& series, Scratch scratch) {
  const Companion form({a.V, a.p, a.q, a.deterministic, a.X}, a.params[series], scratch);
  forecast_means(a, series, form, scratch);
  forecast_spreads(a, series, form, scratch);
}
