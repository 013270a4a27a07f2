// The negative log-likelihood of e = y - constant - x'b = sqrt(h) z, with z normal or a Student t
// of unit variance, with its gradient and expected information, for the series in `rows`. Before
// the sample h is the mean of e^2. NaN in y is a missing value. Derivatives are taken D at a time.
// params: (A, P), the mean's coefficients, omega, alpha, gamma, beta and any nu; y: (N, T);
// x: (N, M, T); information: (A, I, I), I = P or 0; variance: (A, R); scores: (A, S, R), R = T or
// 0.
#pragma once

#include "core/gamma.hpp"
#include "garch/recursion.hpp"

// Writes e to `errors`, and returns the mean of its squares.
template <int D>
GPUTS_FN Dual<D> garch_residuals(const GarchObjectiveArgs& a, Row<const double> params,
                                 const Index& series, Real length, Int first, Span<Real> errors,
                                 Real& count) {
  const Int steps = a.R ? a.T : longest(length);
  const Row<const double> y = a.y[series], x = a.x[series];
  const Real constant = a.constant ? params[0] : Real(0.0);
  for (Int t = 0; t < steps; ++t)
    errors[t] = select(length > double(t), y[t] - constant, not_a_number());
  for (Int j = 0; j < a.M; ++j) {
    const Real b = params[a.constant + j];
    for (Int t = 0; t < steps; ++t) errors[t] = mul_sub(b, x[j * a.T + t], errors[t]);
  }
  Real squares = 0.0, total = 0.0;
  count = 0.0;
  for (Int t = 0; t < steps; ++t) {
    const Mask observed = errors[t] == errors[t];
    const Real e = select(observed, errors[t], 0.0);
    squares = mul_add(e, e, squares);
    total += e;
    count += select(observed, 1.0, 0.0);
  }
  return make_dual<D>(squares / count, [&](int d) {
    const Int j = first + d - a.constant;
    Real sum = j < 0 ? total : Real(0.0);
    for (Int t = 0; j >= 0 && j < a.M && t < steps; ++t) {
      sum += select(errors[t] == errors[t], errors[t] * x[j * a.T + t], 0.0);
    }
    return -2.0 * sum / count;
  });
}

// Each combination of flags is a loop of its own, so that the usual one carries nothing spare.
template <int kExponential, int kLags, int D, bool kPlain>
GPUTS_FN void garch_pass(const GarchObjectiveArgs& a, const Index& item, Int first,
                         Span<Real> errors, const Dual<D>& start, Real count, Int steps,
                         Scratch scratch) {
  using V = Dual<D>;
  const Row<const double> params = a.params[item], x = a.x[a.rows.lookup(item)];
  Volatility<V, kExponential, kLags> volatility(a, params, a.constant + a.M, first,
                                                kExponential ? log(start) : start, scratch);
  const bool student = !kPlain && a.student, informing = !kPlain && a.I, writing = !kPlain && a.R;
  const Real nu = student ? params[a.P - 1] : Real(3.0), spread = 1.0 / (nu - 2.0);
  const int by_nu = student ? int(a.P - 1 - first) : -1;
  V scale(0.5 * kLogTwoPi);
  if (student) {
    V free = variable<V>(nu, 0);
    scale = log_gamma(free * 0.5) - log_gamma(free * 0.5 + 0.5) +
            log((free + -2.0) * 3.141592653589793) * 0.5;
  }
  LogProduct<8> determinant, tails;
  Real squares = 0.0, gradient[D] = {}, outer[D * (D + 1) / 2] = {};
  V error = variable<V>(0.0, a.constant ? -first : -1);
  error = -error;
  for (Int t = 0; t < steps; ++t) {
    const Mask observed = errors[t] == errors[t];
    error.value = select(observed, errors[t], 0.0);
    GPUTS_UNROLL for (int d = 0; d < (kPlain ? 0 : D); ++d) {
      const Int j = first + d - a.constant;
      if (j >= 0 && j < a.M) error.tangent[d] = select(observed, -x[j * a.T + t], 0.0);
    }
    const V level = volatility.next();
    const V root = kExponential ? exp(level * -0.5) : level;
    const Real precision =
        select(observed, kExponential ? root.value * root.value : 1.0 / level.value, 0.0);
    const Real ratio = error.value * error.value * precision;
    const Real weight = student ? (nu + 1.0) / (nu - 2.0 + ratio) : Real(1.0);
    const Real per_log = kExponential ? select(observed, 1.0, 0.0) : precision;
    const Real by_level = (0.5 - 0.5 * weight * ratio) * per_log,
               by_error = weight * error.value * precision;
    if (kExponential)
      determinant.sum += select(observed, level.value, 0.0);
    else
      determinant.multiply(select(observed, maximum(level.value, 0.0), 1.0));
    if (student) tails.multiply(mul_add(ratio, spread, 1.0));
    squares = mul_add(weight, ratio, squares);
    GPUTS_UNROLL for (int d = 0; d < D; ++d) {
      Real slope = by_level * level.tangent[d];
      if (!kPlain || d == 0) slope = mul_add(by_error, error.tangent[d], slope);
      gradient[d] += slope;
      if (writing && first + d < a.S) {
        const Real own =
            scale.tangent[0] + 0.5 * (log(mul_add(ratio, spread, 1.0)) - weight * ratio * spread);
        a.scores[item].set((first + d) * a.R + t,
                           select(observed, d == by_nu ? -own : -slope, 0.0));
      }
      GPUTS_UNROLL for (int e = 0; e <= d; ++e) {
        if (!informing) continue;
        Real& entry = outer[d * (d + 1) / 2 + e];
        entry = mul_add(0.5 * per_log * per_log * level.tangent[d], level.tangent[e], entry);
        entry = mul_add(precision * error.tangent[d], error.tangent[e], entry);
      }
    }
    if (writing)
      a.variance[item].set(t, kExponential ? 1.0 / (root.value * root.value) : level.value);
    const V shock = kExponential ? error * root : error;
    if (a.gaps)
      volatility.template push<true>(level, shock, observed);
    else
      volatility.template push<false>(level, shock, observed);
  }
  const Real misfit = student ? (nu + 1.0) * tails.total() : squares;
  a.value[item].set(0, count * scale.value + 0.5 * (determinant.total() + misfit));
  GPUTS_UNROLL for (int d = 0; d < D; ++d) {
    if (first + d >= a.P) continue;
    const Real own = count * scale.tangent[0] + 0.5 * (tails.total() - squares * spread);
    a.gradient[item].set(first + d, d == by_nu ? own : gradient[d]);
    GPUTS_UNROLL for (int e = 0; e <= d; ++e) {
      if (!informing) continue;
      // For nu, the limit of the information as it grows, with a shift that suits small values too.
      const Real entry = d == by_nu && e == d ? 1.5 * count * spread * spread / (nu * nu)
                                              : outer[d * (d + 1) / 2 + e];
      a.information[item].set((first + d) * a.I + first + e, entry);
      a.information[item].set((first + e) * a.I + first + d, entry);
    }
  }
}

template <int kExponential, int kLags, int D>
GPUTS_FN void garch_objective(const GarchObjectiveArgs& a, const Index& item, Scratch scratch) {
  const Index series = a.rows.lookup(item);
  const Real length = a.length[series][0];
  const Int steps = a.R ? a.T : longest(length);
  const Span<Real> errors = scratch.take<Real>(steps);
  for (Int j = 0; j < a.I * a.I; ++j) a.information[item].set(j, 0.0);
  for (Int first = 0; first < a.P; first += D) {
    Real count;
    const Dual<D> start =
        garch_residuals<D>(a, a.params[item], series, length, first, errors, count);
    if (kLags && !kExponential && !(a.student || a.I || a.R || a.M)) {
      garch_pass<kExponential, kLags, D, true>(a, item, first, errors, start, count, steps,
                                               scratch);
    } else {
      garch_pass<kExponential, kLags, D, false>(a, item, first, errors, start, count, steps,
                                                scratch);
    }
  }
}
