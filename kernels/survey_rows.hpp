// What each series holds. Series i is the span(i) steps, of k values each, from step start(i).
// `lead` counts its steps before the first with a value that is not NaN, `length` those from there
// to the last such step, `observed` the values that are not NaN, and `infinite` the infinite ones.
// The values are also written to the same places of `copy`, unless that is empty.
// values: (V); copy: (V) or (0); the rest: (N). An item is a batch of series.
#pragma once

#include "core/real.hpp"

constexpr Int kSurveyBatch = 64;

// Returns whether all the values are finite, and copies them if there is a target.
GPUTS_FN bool scan_and_copy(const double* values, double* target, Int count) {
  Mask finite = true;
  Int j = 0;
  for (; j + kStrip <= count; j += kStrip) {
    const Real strip = load_strip(values + j);
    finite = finite && is_finite(strip);
    if (target) store_strip(target + j, strip);
  }
  for (; j < count; ++j) {
    finite = finite && is_finite(Real(values[j]));
    if (target) target[j] = values[j];
  }
  return all(finite);
}

GPUTS_FN void survey_row(const SurveyRowsArgs& a, Int i) {
  const Int offset = a.start.at(i) * a.k, count = a.span.at(i) * a.k;
  const double* values = a.values.data + offset;
  Int first = 0, end = count, observed = count, infinite = 0;
  if (!scan_and_copy(values, a.C ? a.copy.data + offset : nullptr, count)) {
    while (end > 0 && values[end - 1] != values[end - 1]) --end;
    while (first < end && values[first] != values[first]) ++first;
    observed = 0;
    for (Int j = first; j < end; ++j) {
      observed += values[j] == values[j];
      infinite += fabs(values[j]) == infinity();
    }
  }
  a.lead.at(i) = first / a.k;
  a.length.at(i) = (end + a.k - 1) / a.k - first / a.k;
  a.observed.at(i) = observed;
  a.infinite.at(i) = infinite;
}

GPUTS_FN void survey_rows(const SurveyRowsArgs& a, Int item, Team team) {
  const Int end = smaller((item + 1) * kSurveyBatch, a.N);
  for (Int i = item * kSurveyBatch + team.rank; i < end; i += team.size) survey_row(a, i);
}
