// The coordinates in which a model of one form is searched, and the objective in them.
//
// A form is its error (0 additive, 1 relative) + 2 trend (none, plain, damped) + 6 season (none,
// additive, multiplicative). The coordinates are those that it has of alpha, beta / alpha,
// gamma / (1 - alpha), phi, the level less the first value, the slope, and all the seasonal terms
// but one, which makes their mean 0 or 1. The variance is concentrated out.
#pragma once

#include "ets/likelihood.hpp"

constexpr double kLeastSmoothing = 1e-4, kLeastDamping = 0.8, kMostDamping = 0.98;

struct EtsSpace {
  bool is_relative, has_trend, is_damped, has_season, multiplies;
  Int period;
  Sample sample;
  Real season_unit;
  Span<Real> theta;

  GPUTS_FN Int gamma_at() const { return 1 + has_trend; }
  GPUTS_FN Int phi_at() const { return gamma_at() + has_season; }
  GPUTS_FN Int level_at() const { return phi_at() + is_damped; }
  GPUTS_FN Int seasons_at() const { return level_at() + 1 + has_trend; }
  GPUTS_FN Int size() const { return seasons_at() + period - 1; }
  GPUTS_FN Int parameters() const { return kInitialSeasons + period; }
  GPUTS_FN double neutral() const { return multiplies ? 1.0 : 0.0; }

  GPUTS_FN double lower(Int j) const {
    if (j >= level_at()) return -infinity();
    return j == phi_at() ? kLeastDamping : kLeastSmoothing;
  }
  GPUTS_FN double upper(Int j) const {
    if (j >= level_at()) return infinity();
    return j == phi_at() ? kMostDamping : j ? 1.0 : 1.0 - kLeastSmoothing;
  }

  template <class Args>
  GPUTS_FN void load(const Args& a, const Index& series, Int form, Scratch& scratch) {
    is_relative = form % 2;
    has_trend = form % 6 >= 2;
    is_damped = form % 6 >= 4;
    has_season = form >= 6;
    multiplies = form >= 12;
    period = has_season ? a.period : 1;
    theta = scratch.take<Real>(parameters());
    sample.load(a.y[series], a.length[series][0], scratch);
    sample.standardize(!(is_relative || multiplies));
    season_unit = multiplies ? minimum(sample.scale / sample.peak, 1.0) : Real(1.0);
  }

  template <class Point>
  GPUTS_FN void move_to(Point point) const {
    const Real alpha = theta[kAlpha] = point[0];
    theta[kBeta] = has_trend ? alpha * point[1] : Real(0.0);
    theta[kGamma] = has_season ? (1.0 - alpha) * point[gamma_at()] : Real(0.0);
    theta[kPhi] = is_damped ? Real(point[phi_at()]) : Real(1.0);
    theta[kInitialLevel] = sample.y[0] + point[level_at()];
    theta[kInitialSlope] = has_trend ? Real(point[level_at() + 1]) : Real(0.0);
    Real total = 0.0;
    GPUTS_ROLLED for (Int j = 0; j + 1 < period; ++j) {
      const Real term = season_unit * point[seasons_at() + j];
      theta[kInitialSeasons + j] = neutral() + term;
      total += term;
    }
    theta[parameters() - 1] = neutral() - total;
  }

  // From a gradient for the parameters to that for the coordinates.
  GPUTS_FN void pull_back(Span<Real> point, Span<Real> of_theta, Span<Real> gradient) const {
    gradient[0] = of_theta[kAlpha];
    gradient[level_at()] = of_theta[kInitialLevel];
    if (has_trend) {
      gradient[0] = mul_add(point[1], of_theta[kBeta], gradient[0]);
      gradient[1] = point[0] * of_theta[kBeta];
      gradient[level_at() + 1] = of_theta[kInitialSlope];
    }
    if (has_season) {
      gradient[0] = mul_sub(point[gamma_at()], of_theta[kGamma], gradient[0]);
      gradient[gamma_at()] = (1.0 - point[0]) * of_theta[kGamma];
    }
    if (is_damped) gradient[phi_at()] = of_theta[kPhi];
    GPUTS_ROLLED for (Int j = 0; j + 1 < period; ++j) {
      gradient[seasons_at() + j] =
          season_unit * (of_theta[kInitialSeasons + j] - of_theta[parameters() - 1]);
    }
  }

  // A variance below this is rounding alone. The objective is flat there.
  GPUTS_FN Real least_variance() const {
    return is_relative ? Real(kRoundingShare * kRoundingShare) : sample.rounding();
  }

  // Calls use(likelihood, sigma2) at the point that was last moved to.
  template <int kSeason, class Use>
  GPUTS_FN void with_likelihood(Scratch& scratch, Use use) const {
    const Smoother<kSeason> smoother{theta, period, multiplies, is_relative};
    EtsLikelihood<kSeason> likelihood(smoother, sample, scratch);
    likelihood.forward();
    likelihood.squares = maximum(likelihood.squares, sample.count * least_variance());
    use(likelihood, likelihood.squares / sample.count);
  }

  template <class Use>
  GPUTS_FN void with_likelihood(Scratch& scratch, Use use) const {
    if (multiplies) {
      with_likelihood<kAllMultiply>(scratch, use);
    } else {
      with_likelihood<kAllAdd>(scratch, use);
    }
  }
};
