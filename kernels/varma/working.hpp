// Public parameters in the working units, and which of them are held on the edge; none are unless
// the space is `bounded`. `rows` and `directions` list every pair of a system and a parameter, as
// the items of its observed information. All are (N, P).
#pragma once

#include "varma/edge.hpp"
#include "varma/units.hpp"

GPUTS_FN void vector_working(const VectorWorkingArgs& a, const Index& system, Scratch scratch) {
  const Units units(a, system, scratch);
  const Span<Real> values = scratch.take<Real>(a.P), held = scratch.take<Real>(a.P);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) values[j] = a.params[system][j];
  GPUTS_ROLLED for (int i = 0; i < units.constants(); ++i) {
    values[units.at.of_fixed(i, 0)] -= units.centre[i] - units.mix(i, values);
  }
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) values[j] = values[j] / units.unit[j];
  if (a.bounded) mark_edge(units.at, values, a.d_edge, held, scratch);
  GPUTS_ROLLED for (Int j = 0; j < a.P; ++j) {
    a.working[system].set(j, values[j]);
    a.held[system].set(j, a.bounded ? held[j] : Real(0.0));
    a.rows[system].set(j, a.systems[system][0]);
    a.directions[system].set(j, double(j));
  }
}
