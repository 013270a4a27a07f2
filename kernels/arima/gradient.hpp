// The likelihood and its gradient, forwards or backwards, for a kernel that needs many of them.
#pragma once

#include "arima/adjoint.hpp"
#include "arima/forward.hpp"

template <int kBackward, int R, int D, class Args>
GPUTS_FN void evaluate_gradient(const Args& a, Evaluation& at, Scratch scratch) {
  if constexpr (!kBackward) {
    evaluate_forward<R, D>(a, at, false, at.gradient, scratch);
  } else if constexpr (R != kMixed) {
    evaluate_backward<R, D>(a, at, scratch);
  } else if constexpr (kLanes == 1) {  // A GPU would take too long to compile them all.
    evaluate_backward<kAnyOrder, 3>(a, at, scratch);
  } else {
    const Int order = at.model.degree();
    if (order <= 1) return evaluate_backward<1, 3>(a, at, scratch);
    if (order <= 2) return evaluate_backward<2, 3>(a, at, scratch);
    if (order <= 3) return evaluate_backward<3, 6>(a, at, scratch);
    if (at.model.shapes() <= 3) return evaluate_backward<kAnyOrder, 3>(a, at, scratch);
    evaluate_backward<kAnyOrder, 6>(a, at, scratch);
  }
}
