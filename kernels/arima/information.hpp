// The observed information about the public parameters: the coefficients, the ARMA shape and
// sigma2.
//
// Its columns for the shape are central differences of the exact gradient. The likelihood is
// quadratic in the coefficients, so one long step does for each, and sigma2's entries follow from
// the sum of squares. A factor with a root near the unit circle is `held`, and so are the places
// that a model with fewer than P parameters leaves over.
// params, held: (K, P); information: (K, P, P). The data and the models are objective.hpp's.
#pragma once

#include "arima/gradient.hpp"
#include "arima/lagged_squares.hpp"
#include "arima/roots.hpp"
#include "regression/units.hpp"

constexpr double kLeastStep = 5e-6;

// The directions (shapes, shapes) along which the gradient is differenced, and each one's step.
//
// Near a unit root a factor's coefficients are nearly collinear, and steps along each would lose
// the small eigenvalues. The directions are its backward predictors instead, which are uncorrelated
// and form a unit lower triangle. Each step changes the errors by the same share. Rounding grows
// with the AR part's variance, so the share that balances it against truncation grows as its cube
// root.
GPUTS_FN void choose_probes(const Model& model, Span<Real> centre, Span<Real> directions,
                            Span<Real> steps, Scratch scratch) {
  const Int shapes = model.shapes();
  const Span<Real> phi = scratch.take<Real>(shapes);
  Real magnification = 1.0;
  fill_zero<Real>(directions, shapes * shapes);
  for_each_factor(model, [&](Int first, Int count, bool is_ar, bool) {
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) phi[j] = centre[first + j] * (is_ar ? 1.0 : -1.0);
    Real variance = 1.0;
    GPUTS_ROLLED for (Int k = count - 1; k >= 0; --k) {
      const Span<Real> direction = directions + ((first + k) * shapes + first);
      variance *= step_down<Real>(phi, k).growth();
      steps[first + k] = 1.0 / sqrt(variance);
      direction[k] = 1.0;
      GPUTS_ROLLED for (Int i = 0; i < k; ++i) direction[i] = -phi[k - 1 - i];
    }
    if (is_ar) magnification *= variance;
  });
  const Real share = kLeastStep * exp(log(magnification) / 3.0);
  GPUTS_ROLLED for (Int j = 0; j < shapes; ++j) steps[j] *= share;
}

// Fills the matrix (n + 1, n + 1) about the working parameters, and then sigma2. The first probe is
// the centre, two follow either side of it along each shape, and one along each coefficient.
template <int kPass, int R, int D>
GPUTS_FN void working_information(const ArimaInformationArgs& a, Evaluation& at, Span<Real> centre,
                                  Span<Real> held, Span<Real> matrix, Scratch scratch) {
  const Int n = at.model.size(), shapes = at.model.shapes(), width = n + 1;
  const Span<Real> base = scratch.take<Real>(width), last = matrix + n * width;
  at.point = scratch.take<Real>(n);
  at.gradient = scratch.take<Real>(width);
  const Span<Real> directions = scratch.take<Real>(shapes * shapes);
  const Span<Real> steps = scratch.take<Real>(shapes);
  choose_probes(at.model, centre, directions, steps, scratch);
  fill_zero<Real>(matrix, width * width);
  LaggedSquares lagged;
  const bool is_long = kPass == kBackward && R <= 0 && is_long_autoregression(at.model);
  if (is_long) lagged.fill(a, at, centre, scratch);
  const Real by_estimate = -0.5 * a.nobs[at.series][0] / (at.sigma2 * at.sigma2);
  GPUTS_ROLLED for (Int probe = -1; probe < n + shapes; ++probe) {
    const bool is_shape = probe >= 0 && probe < 2 * shapes;
    const Int j = probe < 0 ? -1 : is_shape ? probe / 2 : probe - shapes;
    if (is_shape && all(held[j] > 0.0)) continue;
    Real step = sqrt(at.sigma2);
    if (is_shape) step = select(held[j] > 0.0, 0.0, probe % 2 ? -steps[j] : steps[j]);
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      const Real along =
          is_shape && i < shapes ? directions[j * shapes + i] : Real(i == j ? 1.0 : 0.0);
      at.point[i] = mul_add(step, along, centre[i]);
    }
    if (is_long && is_shape) {
      lagged.evaluate(at, scratch);
    } else {
      evaluate_gradient<kPass, R, D>(a, at, scratch);
    }
    at.gradient[n] = by_estimate * at.estimate;  // That by sigma2, less a constant.
    const Span<Real> row = probe < 0 ? base : matrix + j * width;
    GPUTS_ROLLED for (Int i = 0; i < width; ++i) {
      if (probe < 0 || (is_shape && probe % 2 == 0)) {
        row[i] = at.gradient[i];
      } else if (is_shape) {
        row[i] = (row[i] - at.gradient[i]) / (2.0 * steps[j]);
        GPUTS_ROLLED for (Int k = 0; k < j; ++k) {
          const Real along = directions[j * shapes + k];
          row[i] = select(along == 0.0, row[i], mul_sub(along, matrix[k * width + i], row[i]));
        }
      } else {
        row[i] = (at.gradient[i] - base[i]) / step;
      }
    }
  }
  GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
    if (j >= shapes) {
      matrix[j * width + n] = -base[j] / at.sigma2;
      // Only the central difference is exact across a coefficient and the shape.
      GPUTS_ROLLED for (Int i = 0; i < shapes; ++i) matrix[j * width + i] = matrix[i * width + j];
    }
    last[j] = matrix[j * width + n];
  }
  last[n] = by_estimate - 2.0 * base[n] / at.sigma2;
}

// Turns derivatives by the working parameters, `stride` apart, into those by the public ones.
GPUTS_FN void to_public_slopes(const Model& model, const Units& units, Real per_sigma2,
                               Span<Real> slopes, Int stride, Scratch scratch) {
  const Int n = model.size(), shapes = model.shapes();
  const Span<Real> working = scratch.take<Real>(n);
  GPUTS_ROLLED for (Int j = 0; j < n; ++j) working[j] = slopes[j * stride];
  GPUTS_ROLLED for (Int i = 0; i < units.count; ++i) {
    Real sum = 0.0;
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) sum =
        mul_add(units.entry(j, i), working[shapes + j], sum);
    slopes[i * stride] = sum;
  }
  GPUTS_ROLLED for (Int j = 0; j < shapes; ++j) slopes[(units.count + j) * stride] = working[j];
  slopes[n * stride] *= per_sigma2;
}

template <int kPass, int R, int D>
GPUTS_FN void arima_information(const ArimaInformationArgs& a, Queue& queue, Scratch scratch) {
  while (next_problems(a, queue)) {
    const Index problem = a.active.lookup(queue.items);
    Scratch memory = scratch;
    Evaluation at = {};
    at.model = model_of<R>(a, queue.kind);
    at.series = a.owner.lookup(problem);
    const Int n = at.model.size(), shapes = at.model.shapes(), width = n + 1;
    const Units units(a, at.series, at.model.coefficients());
    const Row<const double> params = a.params[problem];
    const Span<Real> centre = memory.take<Real>(n), held = memory.take<Real>(shapes);
    const Span<Real> matrix = memory.take<Real>(width * width);
    const Real scale = a.scale[at.series][0];
    at.sigma2 = select(params[n] > 0.0, params[n] / scale / scale, not_a_number());
    GPUTS_ROLLED for (Int j = 0; j < shapes; ++j) centre[j] = params[units.count + j];
    units.to_working(params, centre + shapes);
    for_each_factor(at.model, [&](Int first, Int count, bool is_ar, bool) {
      const Real at_edge = flag(is_at_edge(centre + first, count, is_ar, memory));
      GPUTS_ROLLED for (Int j = first; j < first + count; ++j) held[j] = at_edge;
    });

    working_information<kPass, R, D>(a, at, centre, held, matrix, memory);
    GPUTS_ROLLED for (Int j = 0; j < 2 * width; ++j) {
      const bool is_row = j < width;
      to_public_slopes(at.model, units, 1.0 / (scale * scale),
                       matrix + (is_row ? j * width : j - width), is_row ? 1 : width, memory);
    }
    const auto is_held = [&](Int j) {
      return j >= units.count && j < n ? held[j - units.count] > 0.0 : Mask(j >= width);
    };
    GPUTS_ROLLED for (Int i = 0; i < a.P; ++i) {
      a.held[problem].set(i, flag(is_held(i)));
      GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
        const Real entry = i < width && j < width ? matrix[i * width + j] : Real(0.0);
        a.information[problem].set(i * a.P + j, select(is_held(i) || is_held(j), 0.0, entry));
      }
    }
  }
}
