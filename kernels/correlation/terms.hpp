// What correlations R add to one step's negative log-likelihood, beyond that of independent z:
// (log det R + z' inverse(R) z - z' z) / 2, over the assets that are observed; and its slopes by a
// and b. The composite form sums that of each asset with the next, as a system of two.
#pragma once

#include "correlation/recursion.hpp"

struct Term {
  Real value, by_a, by_b;

  GPUTS_FN void add(const Term& other, Mask counts) {
    value += select(counts, other.value, 0.0);
    by_a += select(counts, other.by_a, 0.0);
    by_b += select(counts, other.by_b, 0.0);
  }
};

// Factors a matrix whose rows and columns for the missing assets are first made the identity's.
GPUTS_FN void factor_observed(const Triangle& matrix, Span<Real> missing, bool lacks_any) {
  GPUTS_ROLLED for (Int i = 0; i < matrix.size; ++i) {
    GPUTS_ROLLED for (Int j = i; lacks_any && j < matrix.size; ++j) {
      matrix[i][j] = select(missing[i] + missing[j] > 0.0, i == j ? 1.0 : 0.0, matrix[i][j]);
    }
    factor_row(matrix, i);
  }
}

// With x = z sqrt(diag Q) and w = inverse(Q) x, the slope by Q is half of
// inverse(Q) - w w' + diag((w x - 1) / diag Q).
template <class System>
GPUTS_FN Term full_term(const System& system) {
  const Int k = system.k;
  Scratch scratch = system.memory;
  const Triangle factor(k, scratch), inverse(k, scratch);
  const Span<Real> diagonal = scratch.take<Real>(k), x = scratch.take<Real>(k);
  const Span<Real> white = scratch.take<Real>(k), w = scratch.take<Real>(k);
  system.for_each_entry(
      [&](Int entry, Int i, Int j) { factor.entries[entry] = system.q(entry, i, j); });
  GPUTS_ROLLED for (Int i = 0; i < k; ++i) {
    diagonal[i] = select(system.missing[i] > 0.0, 1.0, factor[i][i]);
    x[i] = system.z[i] * sqrt(diagonal[i]);
    diagonal[i] = 1.0 / diagonal[i];
    white[i] = 0.0;
  }
  factor_observed(factor, system.missing, system.absences);
  invert(factor, inverse);
  LogProduct<8> determinant;
  GPUTS_ROLLED for (Int i = 0; i < k; ++i) {
    determinant.multiply(factor[i][i] * factor[i][i] * diagonal[i]);
    take_multiple(white, -x[i], inverse[i], i, k);
  }
  const Real misfit = inner_product(white, white, 0, k) - inner_product(system.z, system.z, 0, k);
  Term term = {0.5 * (determinant.total() + misfit), 0.0, 0.0};
  if (!system.has_slopes) return term;
  GPUTS_ROLLED for (Int i = 0; i < k; ++i) w[i] = inner_product(inverse[i], white, i, k);
  system.for_each_entry([&](Int entry, Int i, Int j) {
    Real slope = mul_sub(w[i], w[j], inner_product(inverse[i], inverse[j], j, k));
    if (i == j) slope = 0.5 * (slope + mul_add(w[i], x[i], -1.0) * diagonal[i]);
    term.by_a = mul_add(slope, system.deviation[entry], term.by_a);
    term.by_b = mul_add(slope, system.by_b[entry], term.by_b);
  });
  term.by_b *= system.a;
  return term;
}

// The mean of the correlations, with its slopes. `roots` (k) gets 1 / sqrt(diag Q).
template <class System>
GPUTS_FN Term mean_correlation(const System& system, Span<Real> roots) {
  const Int k = system.k;
  GPUTS_ROLLED for (Int i = 0; i < k; ++i) roots[i] =
      1.0 / sqrt(system.q(system.entry_of(i, i), i, i));
  Term sum = {0.0, 0.0, 0.0};
  system.for_each_entry([&](Int entry, Int i, Int j) {
    if (i == j) return;
    const Real scale = roots[i] * roots[j], correlation = system.q(entry, i, j) * scale;
    sum.value += correlation;
    if (!system.has_slopes) return;
    const auto slope = [&](const SharedTriangles& of) {
      const Real stretch = of[system.entry_of(i, i)] * roots[i] * roots[i] +
                           of[system.entry_of(j, j)] * roots[j] * roots[j];
      return mul_sub(0.5 * correlation, stretch, of[entry] * scale);
    };
    sum.by_a += slope(system.deviation);
    sum.by_b += slope(system.by_b);
  });
  const double share = 2.0 / double(k * (k - 1));
  return {sum.value * share, sum.by_a * share, sum.by_b * (share * system.a)};
}

template <class System>
GPUTS_FN Term equicorrelated_term(const System& system) {
  Scratch scratch = system.memory;
  const Term mean = mean_correlation(system, scratch.take<Real>(system.k));
  Real others = double(system.k - 1), sum = 0.0;
  GPUTS_ROLLED for (Int i = 0; i < system.k; ++i) {
    others -= system.missing[i];
    sum += system.z[i];
  }
  const Real squares = inner_product(system.z, system.z, 0, system.k);
  const Real across = 1.0 - mean.value, along = mul_add(others, mean.value, 1.0);
  const Real form = (squares - mean.value * sum * sum / along) / across;
  const Real slope =
      0.5 * (others / along + (form - others - sum * sum / (along * along)) / across);
  return {0.5 * (others * log(across) + log(along) + form - squares), slope * mean.by_a,
          slope * mean.by_b};
}

// Returns the composite terms of this member's pairs, summed over the steps. Each step's are also
// given to on_step(t, value) if it `reports`.
template <class Args, class OnStep>
GPUTS_FN Term pairs_terms(const Args& args, Int n, const Members& members, double a, double b,
                          bool reports, OnStep on_step) {
  const Int k = args.V, steps = args.length.at(n);
  Term total = {0.0, 0.0, 0.0};
  GPUTS_ROLLED for (Int round = 0; round < k - 1; round += members.count) {
    const Real wanted = positions_from(round + members.first),
               pair = minimum(wanted, double(k - 2));
    const Row<const double> z = by_row(&args.z.at(n), k, 1)[index_of(pair)];
    const Real target = by_row(&args.target.at(n), k, k + 1)[index_of(pair)][1];
    // D and its derivative by b: each asset's own entry, and that between them.
    Real first = 0.0, second = 0.0, between = 0.0, first_by_b = 0.0, second_by_b = 0.0,
         between_by_b = 0.0;
    Term own = {0.0, 0.0, 0.0};
    LogProduct<8> determinants;
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      const Real x = z[t * k], y = z[t * k + 1];
      const Real of_x = mul_add(a, first, 1.0), of_y = mul_add(a, second, 1.0);
      const Real inverse = 1.0 / (of_x * of_y), scale = sqrt(inverse);
      const Real r = mul_add(a, between, target) * scale, left = mul_sub(r, r, 1.0),
                 per_left = 1.0 / left;
      Real xx = x * x, yy = y * y, xy = x * y;
      const Real form = mul_sub(r + r, xy, xx + yy) * per_left,
                 slope = mul_sub(r, 1.0 - form, -xy) * per_left;
      const Real shrink = 0.5 * r * inverse;
      const Mask counts = !is_nan(xy);
      const Real misfit = 0.5 * (form - xx - yy);
      own.add(
          {misfit, slope * mul_sub(shrink, mul_add(first, of_y, second * of_x), between * scale),
           slope * mul_sub(shrink, mul_add(first_by_b, of_y, second_by_b * of_x),
                           between_by_b * scale)},
          counts);
      determinants.multiply(select(counts, left, 1.0));
      if (reports)
        on_step(t, select(counts && wanted == pair, mul_add(0.5, log(left), misfit), 0.0));
      if (!all(counts)) {
        const Real known = select(is_nan(x), select(is_nan(y), 1.0, yy), xx);
        const Real guessed = mul_add(target * target, known - 1.0, 1.0);
        xx = select(is_nan(x), guessed, xx);
        yy = select(is_nan(y), guessed, yy);
        xy = select(counts, xy, target * known);
      }
      first_by_b = mul_add(b, first_by_b, first);
      second_by_b = mul_add(b, second_by_b, second);
      between_by_b = mul_add(b, between_by_b, between);
      first = mul_add(b, first, xx - 1.0);
      second = mul_add(b, second, yy - 1.0);
      between = mul_add(b, between, xy - target);
    }
    total.add({mul_add(0.5, determinants.total(), own.value), own.by_a, own.by_b * a},
              wanted == pair);
  }
  return total;
}

// A search's point is a, and b as a share of 1 - a.
template <class Args>
struct CorrelationObjective {
  const Args& args;

  GPUTS_FN Real operator()(Int n, Span<Real> point, Span<Real> gradient, Team team) const {
    const double a = first_of(point[0]), share = first_of(point[1]), b = share * (1.0 - a);
    const Members members(team);
    Term total = {0.0, 0.0, 0.0};
    if (args.composite) {
      total = pairs_terms(args, n, members, a, b, false, [](Int, Real) {});
    } else {
      Correlations<Args> system(args, n, team, a, b, true);
      system.run(
          true, [](Int, double) {},
          [&] {
            total.add(args.equi ? equicorrelated_term(system) : full_term(system),
                      system.is_active());
          },
          [] {});
    }
    gradient[0] = members.sum(total.by_a - share * total.by_b);
    gradient[1] = members.sum(total.by_b) * (1.0 - a);
    return members.sum(total.value);
  }
};
