// What components/slopes.hpp computes, for a complete series with a long season s and no
// autoregression, at a cost of s a step and not s^2.
//
// With D = 1 - L and S = 1 + L + .. + L^(s - 1), the differences w = D S y of a local level are
//   w = D S irregular + S level + D season,
// and those of a linear trend, w = D^2 S y, are D times that, plus S slope. Their covariance is a
// banded Toeplitz matrix, which Schur's recursion factors a column at a time. The diffuse
// likelihood is w's, less log s for each of the trend's states and log(2 pi) / 2 for each diffuse
// one. y: (steps); x: (X, steps).
#pragma once

#include "core/dual.hpp"

constexpr Int kLongSeason = 32;
// Schur's recursion loses as many digits as the matrix's condition number has.
constexpr double kWorstCondition = 1e9;

struct BandedComponents {
  using Value = Dual<4>;
  Int linear, period;
  Span<Real> variances;  // Of the irregular, the level, any slope, and the season.

  GPUTS_FN Int band() const { return period + linear; }

  // The autocovariance at lag h of the part of w that comes from variance j, at a variance of 1.
  GPUTS_FN double shape(Int j, Int h) const {
    const auto undifferenced = [&](Int lag) {
      lag = larger(lag, -lag);
      if (j == 0) return 2.0 * (lag == 0) - (lag == period);
      return j == 2 + linear ? 2.0 * (lag == 0) - (lag == 1) : double(larger(period - lag, 0));
    };
    if (!linear || j == 2) return undifferenced(h);
    return 2.0 * undifferenced(h) - undifferenced(h - 1) - undifferenced(h + 1);
  }

  // w's spectrum where |D|^2 and |S|^2 have these values.
  GPUTS_FN Real spectrum(Real of_difference, Real of_sum) const {
    const Real of_level = (variances[0] * of_difference + variances[1]) * of_sum +
                          variances[2 + linear] * of_difference;
    return linear ? of_level * of_difference + variances[2] * of_sum : of_level;
  }

  // The spectrum is least beside frequency 0, the first seasonal one or the last.
  GPUTS_FN Mask is_well_conditioned(Real length) const {
    const double squared = double(period * period), at_first = 40.0 / squared;
    const Real beside = 10.0 / (length * length);
    Real least = spectrum(beside, squared), variance = 0.0;
    least = minimum(least, spectrum(at_first, squared * beside / at_first));
    least = minimum(least, spectrum(4.0, squared * beside / 4.0));
    for (Int j = 0; j < 3 + linear; ++j) variance += variances[j] * shape(j, 0);
    return variance * double(period) < kWorstCondition * least;
  }

  GPUTS_FN Real difference(Span<Real> y, Int t) const {
    const Real seasonal = y[t] - y[t - period];
    return linear ? seasonal - (y[t - 1] - y[t - 1 - period]) : seasonal;
  }

  // Returns the log-likelihood, and sets its gradient by the variances and then the regressors.
  GPUTS_COLD Real slopes(Span<Real> y, Span<Real> x, Int regressors, Int steps, Real length,
                         Span<Real> gradient, Scratch scratch) const {
    const Int q = band(), count = 3 + linear;
    // The covariances of the coming values with the forward and the backward errors.
    const Span<Value> forward = scratch.take<Value>(q + 1), backward = scratch.take<Value>(q + 1);
    const Span<Value> predicted = scratch.take<Value>(q + 1);
    const Span<Real> predicted_x = scratch.take<Real>(regressors * (q + 1));
    GPUTS_ROLLED for (Int h = 0; h <= q; ++h) {
      Real acov = 0.0;
      for (Int j = 0; j < count; ++j) acov += variances[j] * shape(j, h);
      forward[h] = make_dual<4>(acov, [&](int j) { return Real(j < count ? shape(j, h) : 0.0); });
      backward[h] = predicted[h] = Value(0.0);
      if (h) backward[h - 1] = forward[h];
    }
    fill_zero<Real>(predicted_x, regressors * (q + 1));
    fill_zero<Real>(gradient + count, regressors);

    Value deviance(0.0);
    GPUTS_ROLLED for (Int t = q; t < steps; ++t) {
      const Mask is_inside = length > double(t);
      const Value precision = reciprocal(forward[0]), error = -predicted[0] + difference(y, t);
      const Value scaled = error * precision, reflection = backward[0] * precision;
      deviance = select(is_inside, deviance + mul_add(error, scaled, log(forward[0])), deviance);
      GPUTS_ROLLED for (Int j = 0; j < regressors; ++j) {
        const Span<Real> own = predicted_x + j * (q + 1);
        const Real own_error = difference(x + j * steps, t) - own[0];
        const Real own_scaled = own_error * precision.value;
        gradient[count + j] += select(is_inside, own_error * scaled.value, 0.0);
        for (Int h = 0; h < q; ++h) own[h] = mul_add(forward[h + 1].value, own_scaled, own[h + 1]);
      }
      forward[0] = mul_sub(reflection, backward[0], forward[0]);
      GPUTS_ROLLED for (Int h = 1; h <= q; ++h) {
        const Value ahead = forward[h], behind = backward[h];
        predicted[h - 1] = mul_add(ahead, scaled, predicted[h]);
        forward[h] = mul_sub(reflection, behind, ahead);
        backward[h - 1] = mul_sub(reflection, ahead, behind);
      }
    }
    GPUTS_UNROLL for (int j = 0; j < 4; ++j) {
      if (j < count) gradient[j] = -0.5 * deviance.tangent[j];
    }
    const Real constant = length * kLogTwoPi;
    return -0.5 * (deviance.value + constant) - double(1 + linear) * log(Real(double(period)));
  }
};
