// The design of complete series with no regressors: z as core/standardized.hpp has it, the units of
// any constant, and what the data alone decide. Differences of less than `rounding` times the
// largest value, doubled for each differencing, are none. `own` (N, 2) has each series' d and D, or
// is empty if the scalars give them. origin: (N, B); basis: (N, B, B), B = centred; the rest: (N).
#pragma once

#include "core/standardized.hpp"
#include "core/status.hpp"

GPUTS_FN void plain_design(const PlainDesignArgs& a, const Index& series, Scratch scratch) {
  const Real d = a.O ? a.own[series][0] : Real(double(a.d));
  const Real seasonal_d = a.O ? a.own[series][1] : Real(double(a.seasonal_d));
  const Moments moments = write_standardized(a, series, d, seasonal_d, scratch);
  Real noise = a.rounding * moments.peak;
  for (Int j = 0; j < longest(d + seasonal_d); ++j)
    noise *= select(d + seasonal_d > double(j), 2.0, 1.0);
  const Mask flat = moments.spread <= noise;
  const Real status = select(flat || moments.scale <= 2.0 * noise, kConstant, kOk);
  a.status[series].set(0, select(is_finite(moments.mean + moments.spread), status, kNotFinite));
  a.drift[series].set(0, select(flat, moments.mean, not_a_number()));
  a.nobs[series].set(0, a.length[series][0] - d - seasonal_d * double(a.period));
  a.scale[series].set(0, moments.scale);
  a.diffuse_logdet[series].set(0, 0.0);
  if (!a.B) return;
  a.origin[series].set(0, moments.mean);
  a.basis[series].set(0, 1.0 / moments.scale);
}
