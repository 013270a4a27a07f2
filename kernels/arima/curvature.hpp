// The first curvature of searches for complete series with no regressors: Fisher's information at
// their starts, which takes no pass over the data.
//
// The errors' slope along a coefficient of a factor c(L) is the errors filtered by L^j / c(L). So
// entry (i, j) is the sum over k of (length - k) s_i(k) s_j(k), for those filters' responses s to
// an impulse. What lies between a plain and a seasonal factor is small, and is left out.
// length: (N); owner: (K); state: (K, W); trial: (K, P).
#pragma once

#include "arima/hannan_rissanen.hpp"
#include "arima/polynomials.hpp"
#include "arima/roots.hpp"
#include "search/state.hpp"

constexpr Int kResponseSteps = 48;

// Sets `phi` to the coefficients of an AR factor, and `responses` (count, steps) to their slopes
// along each of the search's coordinates.
GPUTS_FN void set_ar_impulses(Span<Real> point, Int count, Span<Real> phi, Span<Real> responses,
                              Scratch scratch) {
  const Span<Dual<1>> moved = scratch.take<Dual<1>>(count);
  GPUTS_ROLLED for (Int i = 0; i < count; ++i) {
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) moved[j] = variable<Dual<1>>(point[j], j - i);
    constrain_stationary<Dual<1>>(moved, count);
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) {
      phi[j] = moved[j].value;
      if (j < kResponseSteps) responses[i * kResponseSteps + j] = moved[j].tangent[0];
    }
  }
}

// The same for an MA factor, whose roots are pulled inside so that its responses die out.
GPUTS_FN void set_ma_impulses(Span<Real> point, Int count, Span<Real> phi, Span<Real> responses) {
  GPUTS_ROLLED for (Int j = 0; j < count; ++j) phi[j] = point[j];
  make_invertible(phi, count);
  GPUTS_ROLLED for (Int j = 0; j < count; ++j) {
    phi[j] = -phi[j];
    if (j < kResponseSteps) responses[j * kResponseSteps + j] = 1.0;
  }
}

// Sets every shape's response, and returns phi(1) / theta(1), the errors' slope along the level.
GPUTS_FN Real set_responses(const Model& model, Span<Real> point, Span<Real> responses,
                            Scratch scratch) {
  const Span<Real> phi = scratch.take<Real>(model.shapes());
  fill_zero<Real>(responses, model.shapes() * kResponseSteps);
  Real gain = 1.0;
  for_each_factor(model, [&](Int first, Int count, bool is_ar, bool) {
    const Span<Real> own = responses + first * kResponseSteps;
    if (is_ar) set_ar_impulses(point + first, count, phi, own, scratch);
    if (!is_ar) set_ma_impulses(point + first, count, phi, own);
    Real at_one = 1.0;
    GPUTS_ROLLED for (Int i = 0; i < count; ++i) at_one -= phi[i];
    gain *= is_ar ? at_one : 1.0 / at_one;
    GPUTS_ROLLED for (Int k = 1; k < kResponseSteps; ++k) {
      GPUTS_ROLLED for (Int i = 0; i < count; ++i) {
        const Span<Real> response = own + (i * kResponseSteps + k);
        Real sum = response[0];
        GPUTS_ROLLED for (Int j = smaller(k, count); j > 0; --j) {
          sum = mul_add(phi[j - 1], response[-j], sum);
        }
        response[0] = sum;
      }
    }
  });
  return gain;
}

// The data have unit variance, so the model implies that sigma2 is 1 over its own variance.
GPUTS_FN Real level_information(const Model& model, Span<Real> point, Real gain, Real length,
                                Scratch scratch) {
  const Arma<Real> arma = read_arma<Real>(model, point, true, 0, 1, scratch);
  const Span<Real> acov = scratch.take<Real>(arma.order + 1);
  arma_autocovariance(arma, acov, arma.order, infinity(), scratch);
  return (length * gain + 2.0) * gain * acov[0];
}

GPUTS_FN void arima_curvature(const ArimaCurvatureArgs& a, Queue& queue, Scratch scratch) {
  while (queue.refill(true, [&](Int item) { return Int(a.state.at(item, kProblemKind)); })) {
    Scratch memory = scratch;
    Int kind = queue.kind;
    const Model model = a.mixed ? arma_of_kind(a, kind)
                                : Model{a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, 0, 0};
    const Int shapes = model.shapes(), plain = model.p + model.q;
    const Int n = longest(a.state[queue.items][kProblemSize]);
    const Real length = a.length[a.owner.lookup(queue.items)][0];
    const Row<double> curvature = SearchRow<double>{a.state[queue.items], n}.curvature();
    const Span<Real> point = memory.take<Real>(shapes);
    const Span<Real> responses = memory.take<Real>(shapes * kResponseSteps);
    const Span<Real> weighted = memory.take<Real>(kResponseSteps);
    GPUTS_ROLLED for (Int j = 0; j < shapes; ++j) point[j] = a.trial[queue.items][j];
    const Real gain = set_responses(model, point, responses, memory);

    GPUTS_ROLLED for (Int j = 0; j < n * n; ++j) curvature.set(j, 0.0);
    GPUTS_ROLLED for (Int i = 0; i < shapes; ++i) {
      const double lag = i < plain ? 1.0 : double(model.period);
      Real terms = length;
      GPUTS_ROLLED for (Int k = 0; k < kResponseSteps; ++k) {
        terms -= lag;
        weighted[k] = maximum(terms, 0.0) * responses[i * kResponseSteps + k];
      }
      // The first values' share of the likelihood keeps an AR factor's curvature from vanishing.
      const bool is_ar = i < model.p || (i >= plain && i < plain + model.seasonal_p);
      const Real square = point[i] * point[i];
      const Real floor = is_ar ? 2.0 * square / (1.0 + square) + 1e-6 : Real(1e-6);
      GPUTS_ROLLED for (Int j = i < plain ? 0 : plain; j <= i; ++j) {
        Real even = j == i ? floor : Real(0.0), odd = 0.0;
        GPUTS_ROLLED for (Int k = 0; k < kResponseSteps; k += 2) {
          even = mul_add(weighted[k], responses[j * kResponseSteps + k], even);
          odd = mul_add(weighted[k + 1], responses[j * kResponseSteps + k + 1], odd);
        }
        curvature.set(i * n + j, even + odd);
        curvature.set(j * n + i, even + odd);
      }
    }
    if (n > shapes) {
      curvature.set(n * n - 1, level_information(model, point, gain, length, memory) + 1e-6);
    }
  }
}
