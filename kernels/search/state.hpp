// Where a search stands, as a row of doubles: the fields below, and then for a problem of size n
// its best point, the gradient there, the lower and the upper bounds, each (n), and the curvature
// (n, n). The point to evaluate next is a row of a second array, `trial`.
#pragma once

#include "core/real.hpp"

enum SearchField {
  kValue,        // At the best point; infinite until one is feasible.
  kExtra,        // A number that the objective wants kept from the best point.
  kPromised,     // The fall that the next step is expected to bring.
  kEvaluations,  // So far.
  kOutcome,
  kStartValue,
  kProblemSize,
  kProblemKind,  // What else the objective needs the lanes of a vector to share.
  kSearchFields
};
enum Outcome { kRunning, kConverged, kExhausted, kInfeasible };

template <class T>
struct SearchRow {
  Row<T> fields;
  Int n;

  GPUTS_FN Row<T> point() const { return fields.from(kSearchFields); }
  GPUTS_FN Row<T> gradient() const { return point().from(n); }
  GPUTS_FN Row<T> lower() const { return point().from(2 * n); }
  GPUTS_FN Row<T> upper() const { return point().from(3 * n); }
  GPUTS_FN Row<T> curvature() const { return point().from(4 * n); }
};

// Makes a search that has evaluated nothing. start(j), lower(j) and upper(j) give its coordinates.
template <class Start, class Lower, class Upper>
GPUTS_FN void open_search(SearchRow<double> row, Row<double> trial, Int kind, Start start,
                          Lower lower, Upper upper) {
  GPUTS_ROLLED for (Int j = 0; j < kSearchFields + row.n * (row.n + 4); ++j) row.fields.set(j, 0.0);
  row.fields.set(kValue, infinity());
  row.fields.set(kExtra, not_a_number());
  row.fields.set(kProblemSize, double(row.n));
  row.fields.set(kProblemKind, double(kind));
  GPUTS_ROLLED for (Int j = 0; j < row.n; ++j) {
    const Real inside = clamp(start(j), lower(j), upper(j));
    row.point().set(j, inside);
    trial.set(j, inside);
    row.lower().set(j, lower(j));
    row.upper().set(j, upper(j));
  }
}
