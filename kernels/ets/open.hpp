// A search for each pair of a series and a recipe, with Fisher's information as its curvature.
//
// A recipe gives a form and its starting point. The seasonal terms start from a regression on a
// line and the seasons, and the level and the slope from a line through the first adjusted values.
// With a reach of 1 the level is the first value, and there is no slope or season to start with.
// A series that has a row of `given` is searched only in that row's form, which follows its
// parameters, and from those; with `keeps_smoothing`, for new initial states alone. A pair that is
// not searched is infeasible, and its extra is a status. `penalty` is that of the criterion.
// recipes: (R, 8); given: (N or 0, 7 + m); recipe, owner, penalty: (K); state: (K, W).
#pragma once

#include "core/status.hpp"
#include "ets/space.hpp"
#include "search/state.hpp"

// After the form come alpha, beta / alpha, gamma / (1 - alpha) and phi.
enum RecipeField { kForm, kReach = 5, kIsFirst, kLeastCount };
// Added to the curvature's diagonal, for smoothing that has no effect at the start, and for states.
constexpr double kSmoothingRidge = 1.0, kStateRidge = 1e-6;

// Sets the initial seasonal terms, and returns whether every season has been observed.
GPUTS_FN Mask guess_seasons(const EtsSpace& space, Scratch scratch) {
  const Sample& sample = space.sample;
  const Int period = space.period;
  const Span<Real> times = scratch.take<Real>(period), means = scratch.take<Real>(period);
  Real cross = 0.0, spread = 0.0;
  Mask has_all = true;
  GPUTS_ROLLED for (Int place = 0; place < period; ++place) {
    Real count = 0.0, time = 0.0, total = 0.0;
    GPUTS_ROLLED for (Int t = place; t < sample.steps; t += period) {
      const Mask is_seen = !is_nan(sample.y[t]);
      count += flag(is_seen);
      time += select(is_seen, double(t), 0.0);
      total += select(is_seen, sample.y[t], 0.0);
    }
    has_all = has_all && count > 0.0;
    times[place] = time / count;
    means[place] = total / count;
    GPUTS_ROLLED for (Int t = place; t < sample.steps; t += period) {
      const Mask is_seen = !is_nan(sample.y[t]);
      const Real apart = select(is_seen, double(t) - times[place], 0.0);
      cross = mul_add(apart, select(is_seen, sample.y[t] - means[place], 0.0), cross);
      spread = mul_add(apart, apart, spread);
    }
  }
  const Real slope = select(spread > 0.0, cross / spread, 0.0);
  Real intercept = 0.0, total = 0.0;
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) intercept += means[j] - slope * times[j];
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) {
    const Real line = intercept / double(period) + slope * times[j];
    means[j] = space.multiplies ? select(line > 0.0, means[j] / line, 1.0) : means[j] - line;
    total += means[j];
  }
  GPUTS_ROLLED for (Int j = 0; j < period; ++j) {
    space.theta[space.parameters() - 1 - j] =
        space.multiplies ? means[j] * double(period) / total : means[j] - total / double(period);
  }
  return has_all;
}

// Sets the initial level and slope, from the first `reach` values.
GPUTS_FN void guess_trend(const EtsSpace& space, Real reach) {
  const Sample& sample = space.sample;
  Real count = 0.0, times = 0.0, squares = 0.0, total = 0.0, cross = 0.0;
  GPUTS_ROLLED for (Int t = 0, place = 0; t < sample.steps && any(count < reach); ++t) {
    const Real season = space.theta[space.parameters() - 1 - place];
    const Mask is_used = !is_nan(sample.y[t]) && count < reach;
    const Real adjusted = space.multiplies ? sample.y[t] / season : sample.y[t] - season;
    const Real value = select(is_used, adjusted - sample.y[0], 0.0);
    const Real time = select(is_used, double(t + 1), 0.0);
    count += flag(is_used);
    times += time;
    squares = mul_add(time, time, squares);
    total += value;
    cross = mul_add(time, value, cross);
    place = next_place(place, space.period);
  }
  const Real mean = sample.y[0] + total / count, centre = times / count;
  Real slope = (cross - centre * total) / (squares - centre * times);
  const Mask may_start = !(space.is_relative || space.multiplies) || mean > slope * (centre - 1.0);
  slope = select(space.has_trend && count > 1.0 && may_start, slope, 0.0);
  space.theta[kInitialLevel] = mean - slope * centre;
  space.theta[kInitialSlope] = slope;
}

// Takes the initial states from parameters in the caller's units, whatever their seasons' mean.
GPUTS_FN void take_states(const EtsSpace& space, Row<const double> given, Mask wanted) {
  const Sample& sample = space.sample;
  const auto put = [&](Int j, Real value) {
    space.theta[j] = select(wanted, value, space.theta[j]);
  };
  Real mean = 0.0;
  GPUTS_ROLLED for (Int j = kInitialSeasons; j < space.parameters(); ++j) mean += given[j];
  mean = mean / double(space.period);
  const Real level = space.multiplies ? given[kInitialLevel] * mean : given[kInitialLevel] + mean;
  put(kInitialLevel, (level - sample.origin) / sample.scale);
  put(kInitialSlope, given[kInitialSlope] * (space.multiplies ? mean : Real(1.0)) / sample.scale);
  GPUTS_ROLLED for (Int j = kInitialSeasons; j < space.parameters(); ++j) {
    put(j, space.multiplies ? given[j] / mean : (given[j] - mean) / sample.scale);
  }
}

// Writes the coordinates of these smoothing ratios, and of the initial states that are set.
GPUTS_FN void starting_point(const EtsSpace& space, const Real* ratios, Span<Real> point) {
  point[0] = ratios[kAlpha];
  point[space.level_at()] = space.theta[kInitialLevel] - space.sample.y[0];
  if (space.has_trend) point[1] = ratios[kBeta];
  if (space.has_trend) point[space.level_at() + 1] = space.theta[kInitialSlope];
  if (space.has_season) point[space.gamma_at()] = ratios[kGamma];
  if (space.is_damped) point[space.phi_at()] = ratios[kPhi];
  GPUTS_ROLLED for (Int j = 0; j + 1 < space.period; ++j) {
    const Real term = space.theta[kInitialSeasons + j] - space.neutral();
    point[space.seasons_at() + j] = term / space.season_unit;
  }
  GPUTS_ROLLED for (Int j = 0; j < space.level_at(); ++j) {
    point[j] = clamp(point[j], space.lower(j), space.upper(j));
  }
}

// Writes the lower triangle of Fisher's information at a point.
GPUTS_FN void ets_curvature(const EtsSpace& space, Span<Real> point, Span<Real> lower,
                            Scratch scratch) {
  const Int n = space.size(), count = space.parameters();
  const Span<Real> unit = scratch.take<Real>(count), seeds = scratch.take<Real>(count * n);
  fill_zero<Real>(unit, count);
  GPUTS_ROLLED for (Int k = 0; k < count; ++k) {
    unit[k] = 1.0;
    space.pull_back(point, unit, seeds + k * n);
    unit[k] = 0.0;
  }
  space.move_to(point);
  space.with_likelihood(scratch, [&](const auto& likelihood, Real sigma2) GPUTS_INLINE {
    const Real precision = 1.0 / sigma2 + (space.is_relative ? 2.0 : 0.0);
    likelihood.slopes(seeds, n, scratch, [&](const EtsStep&, Real weight, Span<Real> slopes) {
      add_outer(lower, slopes, n, weight * weight * precision);
    });
  });
}

GPUTS_FN void ets_open(const EtsOpenArgs& a, Queue& queue, Scratch scratch) {
  while (
      queue.refill(true, [&](Int item) { return Int(a.recipes.at(a.recipe.at(item), kForm)); })) {
    const Index item = queue.items, series = a.owner.lookup(item);
    const Row<const double> recipe = a.recipes[a.recipe.lookup(item)];
    Scratch memory = scratch;
    EtsSpace space;
    space.load(a, series, queue.kind, memory);
    const Int n = space.size();
    const Span<Real> point = memory.take<Real>(n), lower = memory.take<Real>(n * n);
    const Mask has_all_seasons = guess_seasons(space, memory);
    GPUTS_ROLLED for (Int j = kInitialSeasons; j < space.parameters(); ++j) {
      space.theta[j] = select(recipe[kReach] > 1.0, space.theta[j], space.neutral());
    }
    guess_trend(space, recipe[kReach]);

    Real ratios[] = {recipe[1], recipe[2], recipe[3], recipe[4]};
    Mask is_given = false, is_wanted = space.sample.count >= recipe[kLeastCount];
    if (a.G) {
      const Row<const double> given = a.given[series];
      is_given = !is_nan(given[kAlpha]);
      const Mask is_kept = given[a.Q - 1] == double(queue.kind) && recipe[kIsFirst] > 0.0;
      is_wanted = (is_given && is_kept) || (!is_given && is_wanted);
      const Real own[] = {given[kAlpha], given[kBeta] / given[kAlpha],
                          given[kGamma] / (1.0 - given[kAlpha]), given[kPhi]};
      GPUTS_UNROLL for (int j = 0; j < 4; ++j) ratios[j] = select(is_given, own[j], ratios[j]);
      if (!a.keeps_smoothing) take_states(space, given, is_given);
    }
    const Mask is_inside = !(space.is_relative || space.multiplies) || space.sample.least > 0.0;
    is_wanted = is_wanted && is_inside && has_all_seasons;
    starting_point(space, ratios, point);
    GPUTS_ROLLED for (Int j = 0; j < n; ++j) point[j] = select(is_wanted, point[j], 0.9);
    fill_zero<Real>(lower, n * n);
    if (any(is_wanted)) ets_curvature(space, point, lower, memory);

    const SearchRow<double> row{a.state[item], n};
    const auto bound = [&](Int j, double limit) {
      return select(is_given && (a.keeps_smoothing && j < space.level_at()), point[j], limit);
    };
    GPUTS_ROLLED for (Int j = kSearchFields + n * (n + 4); j < a.W; ++j) row.fields.set(j, 0.0);
    GPUTS_ROLLED for (Int j = n; j < a.P; ++j) a.trial[item].set(j, 0.0);
    open_search(
        row, a.trial[item], queue.kind, [&](Int j) { return Real(point[j]); },
        [&](Int j) { return bound(j, space.lower(j)); },
        [&](Int j) { return bound(j, space.upper(j)); });
    GPUTS_ROLLED for (Int i = 0; i < n; ++i) {
      lower[i * n + i] += i < space.level_at() ? kSmoothingRidge : kStateRidge;
      GPUTS_ROLLED for (Int j = 0; j < n; ++j) {
        row.curvature().set(i * n + j,
                            select(is_wanted, lower[larger(i, j) * n + smaller(i, j)], 0.0));
      }
    }
    row.fields.set(kOutcome, select(is_wanted, kRunning, kInfeasible));
    row.fields.set(kExtra, select(has_all_seasons, kNotFinite, kSingular));
    const double size = double(n + 1);
    const Real count = space.sample.count, spare = maximum(count - size - 1.0, 0.5);
    const Real correction = a.corrected ? 2.0 * size * (size + 1.0) / spare : Real(0.0);
    a.penalty[item].set(0, a.bayesian ? size * log(count) : 2.0 * size + correction);
  }
}
