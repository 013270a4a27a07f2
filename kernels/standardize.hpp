// Each series differenced, centred and scaled, with its moments (N), as core/standardized.hpp has
// it.
#pragma once

#include "core/standardized.hpp"

GPUTS_FN void standardize(const StandardizeArgs& a, const Index& series, Scratch scratch) {
  const Moments moments = write_standardized(a, series, double(a.d), double(a.seasonal_d), scratch);
  a.mean[series].set(0, moments.mean);
  a.scale[series].set(0, moments.scale);
  a.spread[series].set(0, moments.spread);
  a.peak[series].set(0, moments.peak);
}
