// forward.hpp's results for the problems listed in `active`. sigma2 is concentrated out unless it
// is given, and not 0. A model with fewer than P parameters has them first, and zeros for the rest.
// params: (K, P); value, variance: (A); gradient: (A, P); information: (A, I, I), I = P or 0.
#pragma once

#include "arima/gradient.hpp"

constexpr int kMixedDirections = 6;

template <int R, int D>
GPUTS_FN void evaluate_as(const ArimaObjectiveArgs& a, Evaluation& at, Span<Real> information,
                          Scratch scratch) {
  if constexpr (R == kFewGaps) {  // The filled series' information is near enough for a start.
    if (a.I) evaluate_as<kAnyOrder, D>(a, at, information, scratch);
    evaluate_gradient<kBridged, kAnyOrder, 3>(a, at, scratch);
  } else if constexpr (R != kMixed) {
    evaluate_forward<R, D>(a, at, a.I > 0, information, scratch);
  } else if constexpr (kLanes == 1) {  // A GPU would take too long to compile them all.
    evaluate_as<kAnyOrder, kMixedDirections>(a, at, information, scratch);
  } else {
    const Int order = at.model.degree(), size = at.model.size();
    if (order <= 1 && size <= 3) return evaluate_as<1, 3>(a, at, information, scratch);
    if (order <= 2 && size <= 3) return evaluate_as<2, 3>(a, at, information, scratch);
    if (order <= 2 && size <= 5) return evaluate_as<2, 5>(a, at, information, scratch);
    if (size <= 2) return evaluate_as<kAnyOrder, 2>(a, at, information, scratch);
    if (size <= 3) return evaluate_as<kAnyOrder, 3>(a, at, information, scratch);
    if (size <= 4) return evaluate_as<kAnyOrder, 4>(a, at, information, scratch);
    evaluate_as<kAnyOrder, kMixedDirections>(a, at, information, scratch);
  }
}

template <int R, int D>
GPUTS_FN void arima_objective(const ArimaObjectiveArgs& a, Queue& queue, Scratch scratch) {
  while (next_problems(a, queue)) {
    const Index item = queue.items, problem = a.active.lookup(item);
    Scratch memory = scratch;
    Evaluation at;
    at.model = model_of<R>(a, queue.kind);
    const Int n = at.model.size();
    at.series = a.owner.lookup(problem);
    at.point = memory.take<Real>(n);
    at.gradient = memory.take<Real>(n);
    at.unconstrained = a.unconstrained;
    at.sigma2 = a.V ? a.sigma2[at.series][0] : Real(0.0);
    const Span<Real> information = memory.take<Real>(a.I ? n * n : 0);
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) at.point[j] = a.params[problem][j];
    evaluate_as<R, D>(a, at, information, memory);

    a.value[item].set(0, at.value);
    a.variance[item].set(0, at.estimate);
    const Row<double> gradient = a.gradient[item], matrix = a.information[item];
    GPUTS_ROLLED for (Int i = 0; i < a.P; ++i) {
      gradient.set(i, i < n ? at.gradient[i] : Real(0.0));
      GPUTS_ROLLED for (Int j = 0; j < a.I; ++j) {
        matrix.set(i * a.I + j, i < n && j < n ? information[i * n + j] : Real(0.0));
      }
    }
  }
}
