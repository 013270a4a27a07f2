// The first W numbers of each draw's stream: uniforms, or if `normal` standard normals.
// series, first: (N); values: (R, W), R = N D.
#pragma once

#include "core/random.hpp"

GPUTS_FN void random_numbers(const RandomNumbersArgs& a, const Index& item, Scratch) {
  const Draw draw(a, item);
  const Row<double> values = a.values[item];
  GPUTS_ROLLED for (Int first = 0; first < a.W; first += 4) {
    FourNumbers found = draw.stream.uniforms(first / 4);
    GPUTS_UNROLL for (int j = 0; j < 4; j += 2) {
      if (!a.normal || first + j >= a.W) continue;
      const Rotation pair = normal_pair(found[j], found[j + 1]);
      found.entries[j] = pair.cosine;
      found.entries[j + 1] = pair.sine;
    }
    GPUTS_UNROLL for (int j = 0; j < 4; ++j) {
      if (first + j < a.W) values.set(first + j, found[j]);
    }
  }
}
