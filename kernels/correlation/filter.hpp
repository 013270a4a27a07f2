// The recursion of correlation/recursion.hpp at given weights (N, 2), which are a and b. Each of W,
// C, H and U is T, or 0 for a result that is not wanted, and results are NaN past the end.
// term: (N, W), as correlation/terms.hpp has it; correlation: (N, C, V, V);
// whitened: (N, H, V), z times the inverse of the observed correlations' lower Cholesky factor;
// imputed, unexplained: (N, U, V), the mean and the variance that the recursion gave each of z;
// state: (N, E), the upper triangle of D after the last step.
#pragma once

#include "correlation/terms.hpp"

// Writes an entry in the row of each lane's step.
GPUTS_FN void write_at(double* rows, Int width, Real step, Int entry, Real value) {
  GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) {
    if (lane_of(step, l) >= 0.0) rows[Int(lane_of(step, l)) * width + entry] = lane_of(value, l);
  }
}

GPUTS_FN void write_correlations(const DccFilterArgs& a,
                                 const Correlations<DccFilterArgs>& system) {
  const Int k = system.k, n = system.n;
  Scratch scratch = system.memory;
  const Triangle matrix(k, scratch);
  const Span<Real> roots = scratch.take<Real>(k), white = scratch.take<Real>(k);
  const Real mean = mean_correlation(system, roots).value;
  system.for_each_entry([&](Int entry, Int i, Int j) {
    const Real own = a.equi ? mean : system.q(entry, i, j) * (roots[i] * roots[j]);
    const Real value = matrix.entries[entry] = i == j ? Real(1.0) : own;
    if (!a.C) return;
    write_at(&a.correlation.at(n), k * k, system.step, i * k + j, value);
    write_at(&a.correlation.at(n), k * k, system.step, j * k + i, value);
  });
  if (!a.H) return;
  factor_observed(matrix, system.missing, system.absences);
  GPUTS_ROLLED for (Int i = 0; i < k; ++i) white[i] = system.z[i];
  GPUTS_ROLLED for (Int i = 0; i < k; ++i) {
    const Real own = white[i] / matrix[i][i];
    take_multiple(white, own, matrix[i], i + 1, k);
    write_at(&a.whitened.at(n), k, system.step, i,
             select(system.missing[i] > 0.0, not_a_number(), own));
  }
}

GPUTS_FN void dcc_filter(const DccFilterArgs& a, Int n, Team team) {
  const Int k = a.V, steps = a.length.at(n);
  const auto blank = [&](const Array<double>& result, Int rows, Int width) {
    for_each(team, (rows - steps) * width,
             [&](Int j) { result.at(n, steps * width + j) = not_a_number(); });
  };
  blank(a.term, a.W, 1);
  blank(a.correlation, a.C, k * k);
  blank(a.whitened, a.H, k);
  blank(a.imputed, a.U, k);
  blank(a.unexplained, a.U, k);

  Correlations<DccFilterArgs> system(a, n, team, a.weights.at(n, 0), a.weights.at(n, 1), false);
  const bool has_whole_terms = a.W && !a.composite;
  if (a.W && a.composite) {
    GPUTS_ROLLED for (Int t = 0; team.rank == 0 && t < steps; ++t) a.term.at(n, t) = 0.0;
    pairs_terms(a, n, system.members, system.a, system.b, true, [&](Int t, Real value) {
      const double sum = system.members.sum(value);
      if (team.rank == 0) a.term.at(n, t) += sum;
    });
  }
  system.run(
      has_whole_terms || a.C || a.H || a.U,
      [&](Int entry, double value) { a.state.at(n, entry) = value; },
      [&] {
        if (has_whole_terms) {
          const Term term = a.equi ? equicorrelated_term(system) : full_term(system);
          write_at(&a.term.at(n), 1, system.step, 0, term.value);
        }
        if (a.C || a.H) write_correlations(a, system);
      },
      [&] {
        GPUTS_ROLLED for (Int i = 0, place = 0; a.U && i < k; ++i) {
          const bool is_absent = place < system.absences && system.absentee(place) == i;
          write_at(&a.imputed.at(n), k, system.step, i, system.z[i]);
          write_at(&a.unexplained.at(n), k, system.step, i,
                   is_absent ? Real(system.unexplained[place++]) : Real(0.0));
        }
      });
}
