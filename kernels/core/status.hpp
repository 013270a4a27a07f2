// What became of a series, as gputs.Status has it. Those up to kMaxIter have estimates.
#pragma once

#include "core/real.hpp"

enum Status { kOk, kBoundary, kConstant, kMaxIter, kTooShort, kNotFinite, kSingular };

// A root or a persistence this close to 1 is on the edge of the parameter space.
constexpr double kEdge = 1e-3;

GPUTS_FN Mask has_params(Real status) { return status <= double(kMaxIter); }
