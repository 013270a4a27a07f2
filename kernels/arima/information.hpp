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
#include "arima/roots.hpp"
#include "regression/units.hpp"

constexpr double kShapeStep = 1e-6;

// Fills the matrix (n + 1, n + 1) about the working parameters, and then sigma2. Probes 2 j and
// 2 j + 1 lie either side of the centre along shape j; their mean for j = 0 stands for the centre.
template <int kBackward, int R, int D>
GPUTS_FN void working_information(const ArimaInformationArgs& a, Evaluation& at, Span<Real> centre,
                                  Span<Real> held, Span<Real> matrix, Scratch scratch) {
  const Int n = at.model.size(), shapes = at.model.shapes(), width = n + 1;
  const Int central = larger(2 * shapes, 1);
  const Span<Real> base = scratch.take<Real>(width), last = matrix + n * width;
  at.point = scratch.take<Real>(n);
  at.gradient = scratch.take<Real>(width);
  fill_zero<Real>(base, width);
  fill_zero<Real>(matrix, width * width);
  const Real by_estimate = -0.5 * a.nobs[at.series][0] / (at.sigma2 * at.sigma2);
  for (Int probe = 0; probe < central + n - shapes; ++probe) {
    const bool is_central = probe < central;
    const Int j = is_central ? probe / 2 : shapes + probe - central;
    if (is_central && j > 0 && all(held[j] > 0.0)) continue;
    Real step = is_central ? 0.0 : sqrt(at.sigma2);
    if (is_central && shapes)
      step = select(held[j] > 0.0, 0.0, probe % 2 ? -kShapeStep : kShapeStep);
    for (Int i = 0; i < n; ++i) at.point[i] = i == j ? centre[i] + step : centre[i];
    evaluate_gradient<kBackward, R, D>(a, at, scratch);
    at.gradient[n] = by_estimate * at.estimate;  // That by sigma2, less a constant.
    const Span<Real> row = matrix + j * width;
    for (Int i = 0; i < width; ++i) {
      if (probe < smaller(central, 2)) base[i] += at.gradient[i] * (shapes ? 0.5 : 1.0);
      if (!is_central) {
        row[i] = (at.gradient[i] - base[i]) / step;
      } else if (shapes) {
        row[i] = probe % 2 ? (row[i] - at.gradient[i]) * (0.5 / kShapeStep) : at.gradient[i];
      }
    }
  }
  for (Int j = 0; j < n; ++j) {
    if (j >= shapes) {
      matrix[j * width + n] = -base[j] / at.sigma2;
      // Only the central difference is exact across a coefficient and the shape.
      for (Int i = 0; i < shapes; ++i) matrix[j * width + i] = matrix[i * width + j];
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
  for (Int j = 0; j < n; ++j) working[j] = slopes[j * stride];
  for (Int i = 0; i < units.count; ++i) {
    Real sum = 0.0;
    for (Int j = 0; j <= i; ++j) sum = mul_add(units.entry(j, i), working[shapes + j], sum);
    slopes[i * stride] = sum;
  }
  for (Int j = 0; j < shapes; ++j) slopes[(units.count + j) * stride] = working[j];
  slopes[n * stride] *= per_sigma2;
}

template <int kBackward, int R, int D>
GPUTS_FN void arima_information(const ArimaInformationArgs& a, Queue& queue, Scratch scratch) {
  while (next_problems(a, queue)) {
    const Index problem = a.active.lookup(queue.items);
    Scratch memory = scratch;
    Evaluation at = {};
    at.model = model_of(a, queue.kind);
    at.series = a.owner.lookup(problem);
    const Int n = at.model.size(), shapes = at.model.shapes(), width = n + 1;
    const Units units(a, at.series, at.model.coefficients());
    const Row<const double> params = a.params[problem];
    const Span<Real> centre = memory.take<Real>(n), held = memory.take<Real>(shapes);
    const Span<Real> matrix = memory.take<Real>(width * width);
    const Real scale = a.scale[at.series][0];
    at.sigma2 = select(params[n] > 0.0, params[n] / scale / scale, not_a_number());
    for (Int j = 0; j < shapes; ++j) centre[j] = params[units.count + j];
    units.to_working(params, centre + shapes);
    for_each_factor(at.model, [&](Int first, Int count, bool is_ar, bool) {
      const Real at_edge = flag(is_at_edge(centre + first, count, is_ar, memory));
      for (Int j = first; j < first + count; ++j) held[j] = at_edge;
    });

    working_information<kBackward, R, D>(a, at, centre, held, matrix, memory);
    for (Int j = 0; j < 2 * width; ++j) {
      const bool is_row = j < width;
      to_public_slopes(at.model, units, 1.0 / (scale * scale),
                       matrix + (is_row ? j * width : j - width), is_row ? 1 : width, memory);
    }
    const auto is_held = [&](Int j) {
      return j >= units.count && j < n ? held[j - units.count] > 0.0 : Mask(j >= width);
    };
    for (Int i = 0; i < a.P; ++i) {
      a.held[problem].set(i, flag(is_held(i)));
      for (Int j = 0; j < a.P; ++j) {
        const Real entry = i < width && j < width ? matrix[i * width + j] : Real(0.0);
        a.information[problem].set(i * a.P + j, select(is_held(i) || is_held(j), 0.0, entry));
      }
    }
  }
}
