// The likelihood and its gradient, forwards or backwards, for a kernel that needs many of them.
#pragma once

#include "arima/adjoint.hpp"
#include "arima/forward.hpp"

// The last is backwards too, for series whose few gaps have been filled.
enum GradientPass { kForward, kBackward, kBridged };

template <int kPass, int R, int D, class Args>
GPUTS_FN void evaluate_gradient(const Args& a, Evaluation& at, Scratch scratch) {
  constexpr bool kHasGaps = kPass == kBridged;
  if constexpr (kPass == kForward) {
    evaluate_forward<R, D>(a, at, false, at.gradient, scratch);
  } else if constexpr (R != kMixed) {
    evaluate_backward<kHasGaps, R, D>(a, at, scratch);
  } else if constexpr (kLanes == 1) {  // A GPU would take too long to compile them all.
    evaluate_backward<kHasGaps, kAnyOrder, 3>(a, at, scratch);
  } else {
    const Int order = at.model.degree();
    if constexpr (!kHasGaps) {
      if (order <= 1) return evaluate_backward<false, 1, 3>(a, at, scratch);
      if (order == 3) return evaluate_backward<false, 3, 6>(a, at, scratch);
    }
    if (order <= 2) return evaluate_backward<kHasGaps, 2, 3>(a, at, scratch);
    if (at.model.shapes() <= 3) return evaluate_backward<kHasGaps, kAnyOrder, 3>(a, at, scratch);
    evaluate_backward<kHasGaps, kAnyOrder, 6>(a, at, scratch);
  }
}
