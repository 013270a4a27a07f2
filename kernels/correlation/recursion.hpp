// Dynamic conditional correlations: Q(t) = S + a D(t), D(t + 1) = b D(t) + z(t) z(t)' - S, from
// D = 0, where S is the target. The correlations are Q rescaled to a unit diagonal, or if `equi`
// all the mean of those. Where some of z is missing, z z' is replaced by its mean given the rest,
// for a normal z whose covariance is S. That keeps Q positive definite, and its mean S.
//
// D is linear in the data, so a team splits the time: each lane runs a stretch from D = 0, a scan
// gives each stretch its true start, and the lanes run again. The stretches end with the series.
// z: (N, T, V); length: (N); target: (N, V, V); precision: (N, G, G), its inverse, G = V or 0 if
// nothing is missing.
#pragma once

#include "core/members.hpp"
#include "linear/triangle.hpp"

// An upper triangle for each lane of the team, which all its members can reach.
struct SharedTriangles {
  double* data;
  Int lanes, first;

  GPUTS_FN Real operator[](Int entry) const { return load_strip(data + entry * lanes + first); }
  GPUTS_FN void set(Int entry, Real value) const {
    store_strip(data + entry * lanes + first, value);
  }
  GPUTS_FN double& at(Int entry, Int lane) const { return data[entry * lanes + lane]; }
};

template <class Args>
struct Correlations {
  const Args& args;
  const Members members;
  const Int n, k, entries, steps, stretch;
  const double a, b;
  const double* const target;
  const bool has_slopes;
  const SharedTriangles deviation, by_b;  // D, and its derivative by b.
  Scratch memory;
  const Span<Real> z, missing;   // At each lane's step. z is 0 where `missing` is 1.
  const Span<Real> absent;       // The assets that any lane lacks.
  const Span<Real> unexplained;  // After a push, the variance that is left in those.
  Int absences = 0;
  Real step;

  GPUTS_FN Correlations(const Args& given, Int series, Team& team, double news,
                        double memory_weight, bool slopes)
      : args(given),
        members(team),
        n(series),
        k(given.V),
        entries(k * (k + 1) / 2),
        steps(given.length.at(series)),
        stretch((steps + members.count - 1) / members.count),
        a(news),
        b(memory_weight),
        target(&given.target.at(series)),
        has_slopes(slopes),
        deviation{team.take(entries * members.count), members.count, members.first},
        by_b{team.take(slopes * entries * members.count), members.count, members.first},
        memory(team.own(3 * entries + 10 * k)),
        z(memory.take<Real>(k)),
        missing(memory.take<Real>(k)),
        absent(memory.take<Real>(k)),
        unexplained(memory.take<Real>(k)) {}

  GPUTS_FN Mask is_active() const { return step >= 0.0; }

  // Calls body(entry, i, j) over the upper triangle.
  template <class Body>
  GPUTS_FN void for_each_entry(Body body) const {
    GPUTS_ROLLED for (Int i = 0, entry = 0; i < k; ++i) {
      GPUTS_ROLLED for (Int j = i; j < k; ++j, ++entry) body(entry, i, j);
    }
  }

  GPUTS_FN Int entry_of(Int i, Int j) const { return i * (2 * k - i - 1) / 2 + j; }
  GPUTS_FN Real q(Int entry, Int i, Int j) const {
    return mul_add(a, deviation[entry], target[i * k + j]);
  }

  GPUTS_FN void read(Int offset) {
    step = positions_from(members.first) * double(stretch) +
           double(offset + steps - members.count * stretch);
    const Row<const double> row = by_row(&args.z.at(n), steps, k)[index_of(maximum(step, 0.0))];
    absences = 0;
    GPUTS_ROLLED for (Int i = 0; i < k; ++i) {
      const Real value = select(is_active(), row[i], 0.0);
      missing[i] = flag(is_nan(value));
      z[i] = select(is_nan(value), 0.0, value);
      if (args.G && any(is_nan(value))) absent[absences++] = double(i);
    }
  }

  GPUTS_FN Int absentee(Int place) const { return Int(first_of(absent[place])); }

  // Puts the missing values' means in z, and their covariance in a triangle over the absent assets.
  GPUTS_FN void impute(const Triangle& covariance, Scratch scratch) const {
    const double* precision = &args.precision.at(n);
    const Triangle inverse(absences, scratch);
    const Span<Real> pull = scratch.take<Real>(absences);
    GPUTS_ROLLED for (Int p = 0; p < absences; ++p) {
      const Int i = absentee(p);
      Real sum = 0.0;
      GPUTS_ROLLED for (Int j = 0; j < k; ++j) sum = mul_sub(precision[i * k + j], z[j], sum);
      pull[p] = sum * missing[i];
      GPUTS_ROLLED for (Int r = p; r < absences; ++r) {
        const Int j = absentee(r);
        covariance[p][r] =
            select(missing[i] * missing[j] > 0.0, precision[i * k + j], p == r ? 1.0 : 0.0);
      }
      factor_row(covariance, p);
    }
    invert(covariance, inverse);
    GPUTS_ROLLED for (Int p = 0; p < absences; ++p) {
      GPUTS_ROLLED for (Int r = p; r < absences; ++r) {
        const Real entry = covariance[p][r] =
            missing[absentee(p)] * inner_product(inverse[p], inverse[r], r, absences);
        z[absentee(p)] += entry * pull[r];
        if (r > p) z[absentee(r)] += entry * pull[p];
      }
      unexplained[p] = covariance[p][p];
    }
  }

  GPUTS_FN void push() const {
    Scratch scratch = memory;
    const Triangle covariance(absences, scratch);
    if (absences) impute(covariance, scratch);
    const Real active = flag(is_active());
    const SharedTriangles now = deviation, slope = by_b;
    const Real decay = b;
    GPUTS_ROLLED for (Int e = 0; has_slopes && e < entries; ++e)
        slope.set(e, mul_add(decay, slope[e], now[e]));
    GPUTS_ROLLED for (Int i = 0, entry = 0, size = k; i < size; ++i) {
      const Real own = z[i];
      const Span<Real> others = z;
      const double* row = target + i * size;
      GPUTS_ROLLED for (Int j = i; j < size; ++j, ++entry) {
        now.set(entry, mul_add(decay, now[entry], mul_sub(active, row[j], own * others[j])));
      }
    }
    GPUTS_ROLLED for (Int p = 0; p < absences; ++p) {
      GPUTS_ROLLED for (Int r = p; r < absences; ++r) {
        const Int entry = entry_of(absentee(p), absentee(r));
        now.set(entry, now[entry] + covariance[p][r]);
      }
    }
  }

  // Gives every lane the D at which its stretch starts. on_last(entry, value) gets that after the
  // end.
  template <class OnLast>
  GPUTS_FN void scan(OnLast on_last) const {
    double decay = 1.0, decay_by_b = 0.0;
    GPUTS_ROLLED for (Int t = 0; t < stretch; ++t) {
      decay_by_b = decay_by_b * b + decay;
      decay *= b;
    }
    members.team.sync();
    for_each(members.team, entries, [&](Int entry) {
      double value = 0.0, slope = 0.0;
      GPUTS_ROLLED for (Int lane = 0; lane < members.count; ++lane) {
        if (has_slopes) {
          const double own = by_b.at(entry, lane);
          by_b.at(entry, lane) = slope;
          slope = decay * slope + decay_by_b * value + own;
        }
        const double own = deviation.at(entry, lane);
        deviation.at(entry, lane) = value;
        value = decay * value + own;
      }
      on_last(entry, value);
    });
    members.team.sync();
  }

  // Calls before() at each step while D is that step's, and after() once it has been pushed. With
  // no `visits`, only on_last is called.
  template <class OnLast, class Before, class After>
  GPUTS_FN void run(bool visits, OnLast on_last, Before before, After after) {
    GPUTS_ROLLED for (Int e = 0; e < entries; ++e) {
      deviation.set(e, 0.0);
      if (has_slopes) by_b.set(e, 0.0);
    }
    GPUTS_ROLLED for (int pass = 0; pass <= int(visits); ++pass) {
      GPUTS_ROLLED for (Int offset = 0; offset < stretch; ++offset) {
        read(offset);
        if (pass) before();
        push();
        if (pass) after();
      }
      if (!pass) scan(on_last);
    }
  }
};
