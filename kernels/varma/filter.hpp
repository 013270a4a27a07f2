// The Kalman filter of a VARMA, and its adjoint, in the innovations form
//   y(t) = Z x(t) + e(t),  x(t + 1) = T x(t) + Z' fixed z(t + 1) + B e(t),
// where Z takes the first k of the state's n entries, T is the AR side's companion, and B = ar +
// ma. With v = y - Z x, S = Z P Z' + Sigma, W its inverse over the variables observed, N = T P Z' +
// C, C = B Sigma, Q = C B' and the gain G = N W, a step adds (log |S| + v'W v) / 2 to the value,
// and
//   x <- T x + Z' fixed z + G v,  P <- T P T' + Q - N W N'.
//
// If the MA side is invertible, P dies away after the last gap. A lane then settles: its P is zero,
// and its steps need only vectors. While it waits for the others, their terms in P add exact zeros.
// With kSize > 0, n = k = kSize and what the steps share stays in registers.
#pragma once

#include "varma/parts.hpp"

constexpr double kSettled = 1e-13;  // P, relative to S.

// One system in scratch.
struct Sample {
  Span<Real> y;  // (steps, k), NaN at gaps and past the end.
  Span<Real> z;  // (steps + 1, terms), without the constant.
  int steps;
  Real length, observed;
  Real complete_from;  // The step after the last gap.
};

// The matrices of the filter and its first state, or a gradient by them. Their rows are contiguous.
struct StateForm {
  Matrix cross, shock, sigma, mean, cov;  // C, Q, Sigma, x and P.

  GPUTS_FN StateForm(int n, int k, Scratch& scratch)
      : cross(zeros(scratch, n, k)),
        shock(zeros(scratch, n, n)),
        sigma(zeros(scratch, k, k)),
        mean(zeros(scratch, n, 1)),
        cov(zeros(scratch, n, n)) {}
};

// Copies a fixed or, if that is 0, a given count. GCC would call memcpy, and stall the next load.
template <int kCount, class To, class From>
GPUTS_FN void copy(To&& to, From&& from, int count) {
  if constexpr (kCount > 0) {
    GPUTS_UNROLL for (int j = 0; j < kCount; ++j) to[j] = from[j];
  } else {
    GPUTS_ROLLED for (int j = 0; j < count; ++j) to[j] = from[j];
  }
}

template <int kSize>
struct Filter {
  using Square = Vector<Real, kSize * kSize>;
  using Column = Vector<Real, kSize>;

  const Layout at;
  const Sample& sample;
  const StateForm& form;
  const Matrix fixed;
  Square ar, column, moved, gain;   // (n, k): the first columns of T, P Z', T P Z' and G.
  Square lower;                     // L of S = L D L'.
  Column precision;                 // The inverse of D, or zero at a gap.
  Column error, head;               // v and Z x.
  const Span<Real> heads, columns;  // The tape of Z x and of P Z'.
  Real settles;                     // The first step at which P is zero.
  int transient = 0;                // The largest of those.

  GPUTS_FN int k() const { return kSize ? kSize : at.k; }
  GPUTS_FN int n() const { return kSize ? kSize : at.state; }
  GPUTS_FN int constants() const { return at.deterministic > 0; }
  GPUTS_FN int varying() const { return at.terms() - constants(); }
  GPUTS_FN Span<Real> columns_at(int t) const { return columns + Int(t) * n() * k(); }
  GPUTS_FN Real y(int t, int j) const { return sample.y[Int(t) * k() + j]; }

  GPUTS_FN Filter(const Parts& parts, const StateForm& matrices, const Sample& data,
                  Scratch& scratch)
      : at(parts.at),
        sample(data),
        form(matrices),
        fixed(parts.fixed()),
        ar(scratch, n() * k()),
        column(scratch, n() * k()),
        moved(scratch, n() * k()),
        gain(scratch, n() * k()),
        lower(scratch, k() * k()),
        precision(scratch, k()),
        error(scratch, k()),
        head(scratch, k()),
        heads(scratch.take<Real>(Int(data.steps) * k())),
        columns(scratch.take<Real>(Int(data.steps) * n() * k())),
        settles(data.length) {
    GPUTS_SIZED for (int j = 0; j < n() * k(); ++j) ar[j] = parts.ar().entries[j];
  }

  // Multiplies k entries of a vector, from `first` on, by inverse(L).
  template <class Entries>
  GPUTS_FN void eliminate(Entries& x, int first = 0) {
    GPUTS_SIZED for (int i = 1; i < k(); ++i) {
      Real sum = x[first + i];
      GPUTS_SIZED for (int j = 0; j < i; ++j) sum = mul_sub(lower[i * k() + j], x[first + j], sum);
      x[first + i] = sum;
    }
  }

  // Then by inverse(D L'), which completes the product with W.
  template <class Entries>
  GPUTS_FN void substitute(Entries& x, int first = 0) {
    GPUTS_SIZED for (int i = k() - 1; i >= 0; --i) {
      Real sum = x[first + i] * precision[i];
      GPUTS_SIZED for (int j = i + 1; j < k(); ++j) sum =
          mul_sub(lower[j * k() + i], x[first + j], sum);
      x[first + i] = sum;
    }
  }

  // From `column`, factors S and sets `moved`. It leaves N inverse(L') in `gain`.
  template <class IsObserved>
  GPUTS_FN void factor(IsObserved is_observed) {
    GPUTS_SIZED for (int i = 0; i < k(); ++i) {
      GPUTS_SIZED for (int j = 0; j <= i; ++j) {
        Real rest = column[i * k() + j] + form.sigma.entries[i * k() + j];
        GPUTS_SIZED for (int c = 0; c < j; ++c) rest = mul_sub(error[c], lower[j * k() + c], rest);
        error[j] = rest;
        if (j < i) lower[i * k() + j] = rest * precision[j];
      }
      const Real pivot = select(error[i] > 0.0, error[i], not_a_number());
      precision[i] = select(is_observed(i), 1.0 / pivot, 0.0);
    }
    GPUTS_SIZED for (int i = 0; i < n(); ++i) {
      GPUTS_SIZED for (int j = 0; j < k(); ++j) {
        Real sum = i + k() < n() ? column[(i + k()) * k() + j] : Real(0.0);
        GPUTS_SIZED for (int c = 0; c < k(); ++c) sum =
            mul_add(ar[i * k() + c], column[c * k() + j], sum);
        moved[i * k() + j] = sum;
        gain[i * k() + j] = sum + form.cross.entries[i * k() + j];
      }
      eliminate(gain, i * k());
    }
  }

  GPUTS_FN void factor_at(int t) {
    factor([&](int j) { return !is_nan(y(t, j)); });
  }

  GPUTS_FN void finish_gain() {
    GPUTS_SIZED for (int i = 0; i < n(); ++i) substitute(gain, i * k());
  }

  GPUTS_FN void set_error(int t) {
    GPUTS_SIZED for (int j = 0; j < k(); ++j) error[j] =
        select(is_nan(y(t, j)), 0.0, y(t, j) - head[j]);
  }

  // Moves the lower triangle of P on, between `factor` and `finish_gain`, and returns its size.
  GPUTS_FN Real advance_cov(Square& cov) {
    Real size = 0.0;
    GPUTS_SIZED for (int i = 0; i < n(); ++i) {
      GPUTS_SIZED for (int c = 0; c < k(); ++c) error[c] = gain[i * k() + c] * precision[c];
      GPUTS_SIZED for (int j = 0; j <= i; ++j) {
        Real sum = form.shock.entries[i * n() + j];
        if (i + k() < n()) sum += cov[(i + k()) * n() + j + k()];
        GPUTS_SIZED for (int c = 0; c < k(); ++c) {
          if (j + k() < n()) sum = mul_add(ar[i * k() + c], column[(j + k()) * k() + c], sum);
          sum = mul_add(moved[i * k() + c], ar[j * k() + c], sum);
          sum = mul_sub(error[c], gain[j * k() + c], sum);
        }
        cov[i * n() + j] = sum;
      }
      size = mul_add(fabs(cov[i * n() + i]), precision[i % k()], size);
    }
    return size;
  }

  // Moves x on, and adds v'W v to `squares`.
  GPUTS_FN void advance_mean(int t, Column& mean, Column& intercept, Real& squares) {
    copy<kSize>(head, mean, k());
    copy<kSize>(heads + Int(t) * k(), head, k());
    set_error(t);
    GPUTS_SIZED for (int i = 0; i < n(); ++i) {
      Real sum = i < k() ? intercept[i] : Real(0.0);
      if (i + k() < n()) sum += mean[i + k()];
      GPUTS_SIZED for (int j = 0; j < k(); ++j) sum = mul_add(ar[i * k() + j], head[j], sum);
      GPUTS_SIZED for (int j = 0; j < k(); ++j) sum = mul_add(gain[i * k() + j], error[j], sum);
      mean[i] = sum;
    }
    GPUTS_ROLLED for (int term = 0; term < varying(); ++term) {
      const Real z = sample.z[Int(t + 1) * varying() + term];
      GPUTS_SIZED for (int i = 0; i < k(); ++i) mean[i] =
          mul_add(fixed(i, constants() + term), z, mean[i]);
    }
    eliminate(error);
    GPUTS_SIZED for (int j = 0; j < k(); ++j) squares =
        mul_add(error[j] * precision[j], error[j], squares);
  }

  // Returns the negative log-likelihood. It leaves the tape, and the factors of a settled step.
  GPUTS_FN Real run(Scratch scratch) {
    Square cov(scratch, n() * n());
    Column mean(scratch, n()), intercept(scratch, k());
    GPUTS_SIZED for (int j = 0; j < n() * n(); ++j) cov[j] = form.cov.entries[j];
    GPUTS_SIZED for (int i = 0; i < n(); ++i) mean[i] = form.mean.entries[i];
    GPUTS_SIZED for (int i = 0; i < k(); ++i) intercept[i] = constants() ? fixed(i, 0) : Real(0.0);
    LogProduct<1> precisions;
    Real squares = 0.0;
    for (int& t = transient; any(settles > double(t)); ++t) {
      const Mask moving = settles > double(t);
      GPUTS_SIZED for (int i = 0; i < n(); ++i) {
        GPUTS_SIZED for (int j = 0; j < k(); ++j) {
          column[i * k() + j] = select(moving, cov[j < i ? i * n() + j : j * n() + i], 0.0);
        }
      }
      copy<kSize * kSize>(columns_at(t), column, n() * k());
      factor_at(t);
      GPUTS_SIZED for (int j = 0; j < k(); ++j) {
        precisions.multiply(select(moving && !is_nan(y(t, j)), precision[j], 1.0));
      }
      const Mask vanishes = !(advance_cov(cov) > kSettled) && sample.complete_from <= double(t);
      settles = select(moving && vanishes, double(t + 1), settles);
      finish_gain();
      advance_mean(t, mean, intercept, squares);
    }

    GPUTS_SIZED for (int j = 0; j < n() * k(); ++j) column[j] = 0.0;
    factor([](int) { return Mask(true); });
    finish_gain();
    GPUTS_ROLLED for (int t = transient; t < sample.steps; ++t) {
      advance_mean(t, mean, intercept, squares);
    }
    LogProduct<1> of_settled;
    GPUTS_SIZED for (int j = 0; j < k(); ++j) of_settled.multiply(precision[j]);
    const Real rest = select(settles < sample.length, of_settled.total(), 0.0);
    const Real logs = mul_add(sample.length - settles, rest, precisions.total());
    return 0.5 * (sample.observed * kLogTwoPi - logs + squares);
  }
};
