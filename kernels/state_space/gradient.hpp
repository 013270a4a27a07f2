// The log-likelihood and its gradient by a system's matrices, as slopes.hpp states them.
#pragma once

#include "state_space/slopes.hpp"

template <int kSize>
GPUTS_FN void kalman_gradient(const KalmanGradientArgs& a, const Index& series, Scratch scratch) {
  kalman_slopes<kSize>(a, series, scratch);
}
