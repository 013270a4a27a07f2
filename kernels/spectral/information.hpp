// The observed information of Whittle's likelihood, of `terms` terms, about the public parameters.
//
// Its columns for the shape are central differences of the gradient, and sigma2's entries follow
// from its estimate at the same points. The first `outside` parameters are not in this likelihood,
// and are `held`; so is a factor with a root near the unit circle, and a memory further than
// `memory_edge` from none. params, held: (N, P); information: (N, P, P); scale, that of the
// periodogram's data: (N).
#pragma once

#include "arima/roots.hpp"
#include "spectral/likelihood.hpp"

constexpr double kShapeStep = 1e-6;

template <int Kind, int D>
GPUTS_FN void whittle_information(const WhittleInformationArgs& a, const Index& series,
                                  Scratch scratch) {
  const Int n = a.P - a.outside - 1, width = n + 1, memories = Kind != kArma;
  const Row<const double> params = a.params[series].from(a.outside);
  const Span<Real> held = scratch.take<Real>(width), matrix = scratch.take<Real>(width * width);
  const Real scale = a.scale[series][0];
  WhittleEvaluation at = {};
  at.n = n;
  at.series = series;
  at.point = scratch.take<Real>(n);
  at.gradient = scratch.take<Real>(width);
  at.sigma2 = select(params[n] > 0.0, params[n] / scale / scale, not_a_number());
  for (Int j = 0; j < n; ++j) at.point[j] = params[j];
  held[n] = 0.0;
  if (memories) held[0] = flag(fabs(params[0] - (Kind == kFgn ? 0.5 : 0.0)) > a.memory_edge);
  const Model arma{a.p, a.q, a.seasonal_p, a.seasonal_q, a.period, 0, 0};
  for_each_factor(arma, [&](Int first, Int count, bool is_ar, bool) {
    const Real at_edge = flag(is_at_edge(at.point + (memories + first), count, is_ar, scratch));
    for (Int j = 0; j < count; ++j) held[memories + first + j] = at_edge;
  });

  const Real by_estimate = -0.5 * double(a.terms) / (at.sigma2 * at.sigma2);
  const Real per_sigma2 = 1.0 / (scale * scale);
  Real estimate = 0.0;
  for (Int probe = 0; probe <= 2 * n; ++probe) {  // The last is the centre.
    const Int j = probe / 2;
    const Real step = select(held[j] > 0.0, 0.0, probe % 2 ? -kShapeStep : kShapeStep);
    for (Int i = 0; i < n; ++i) at.point[i] = i == j ? params[i] + step : params[i];
    evaluate_whittle<Kind, D, false>(a, at, scratch);
    estimate = at.estimate;
    at.gradient[n] = by_estimate * at.estimate * per_sigma2;  // That by sigma2, less a constant.
    const Span<Real> row = matrix + j * width;
    for (Int i = 0; i < width; ++i) {
      row[i] = probe % 2 ? (row[i] - at.gradient[i]) * (0.5 / kShapeStep) : at.gradient[i];
    }
  }
  for (Int j = 0; j < n; ++j) matrix[n * width + j] = matrix[j * width + n];
  matrix[n * width + n] =
      by_estimate * (1.0 - 2.0 * estimate / at.sigma2) * per_sigma2 * per_sigma2;

  const auto is_held = [&](Int j) { return j < 0 ? Mask(true) : held[j] > 0.0; };
  for (Int i = -a.outside; i < width; ++i) {
    a.held[series].set(a.outside + i, flag(is_held(i)));
    for (Int j = -a.outside; j < width; ++j) {
      const Real entry = i < 0 || j < 0 ? Real(0.0) : matrix[i * width + j];
      a.information[series].set((a.outside + i) * a.P + a.outside + j,
                                select(is_held(i) || is_held(j), 0.0, entry));
    }
  }
}
