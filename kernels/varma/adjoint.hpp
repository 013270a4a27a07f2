// The gradient of the value of filter.hpp, by one pass back over its tape. With a and D the
// gradients by the next x and P, w = W v and b = G'a, a step has the gradients
//   by N and C: a w' - 2 D G;  by Q: D;  by S and Sigma: W / 2 - (w / 2 + b) w' + G'D G;
//   by T: a x' + 2 D T P + (by N) Z P;
// and leaves a <- T'a - Z'(w + b) and D <- T'D T + T'(by N) Z + Z'(by S) Z, made symmetric.
#pragma once

#include "varma/filter.hpp"

template <int kSize>
struct FilterAdjoint {
  using Square = Vector<Real, kSize * kSize>;
  using Column = Vector<Real, kSize>;

  Filter<kSize>& filter;
  const StateForm& by;  // Its `cov` is D.
  const Matrix by_fixed;
  Square by_ar, by_cross, by_sigma;
  Column by_mean, by_intercept, pulled;  // `pulled` is b.

  GPUTS_FN int k() const { return filter.k(); }
  GPUTS_FN int n() const { return filter.n(); }

  GPUTS_FN FilterAdjoint(Filter<kSize>& forward, const StateForm& by_form, Matrix of_fixed,
                         Scratch& scratch)
      : filter(forward),
        by(by_form),
        by_fixed(of_fixed),
        by_ar(scratch, n() * k()),
        by_cross(scratch, n() * k()),
        by_sigma(scratch, k() * k()),
        by_mean(scratch, n()),
        by_intercept(scratch, k()),
        pulled(scratch, k()) {
    GPUTS_SIZED for (int j = 0; j < n() * k(); ++j) by_ar[j] = by_cross[j] = 0.0;
    GPUTS_SIZED for (int j = 0; j < k() * k(); ++j) by_sigma[j] = 0.0;
    GPUTS_SIZED for (int i = 0; i < n(); ++i) by_mean[i] = 0.0;
    GPUTS_SIZED for (int i = 0; i < k(); ++i) by_intercept[i] = 0.0;
  }

  // Sets b, and leaves w in the filter's `error`.
  GPUTS_FN void recall(int t) {
    copy<kSize>(filter.head, filter.heads + Int(t) * k(), k());
    filter.set_error(t);
    filter.eliminate(filter.error);
    filter.substitute(filter.error);
    GPUTS_SIZED for (int j = 0; j < k(); ++j) {
      Real sum = 0.0;
      GPUTS_SIZED for (int i = 0; i < n(); ++i) sum =
          mul_add(filter.gain[i * k() + j], by_mean[i], sum);
      pulled[j] = sum;
    }
  }

  // The terms that have neither P, D nor W / 2.
  GPUTS_FN void retreat_mean(int t) {
    Column& w = filter.error;
    GPUTS_SIZED for (int i = 0; i < k(); ++i) by_intercept[i] += by_mean[i];
    GPUTS_ROLLED for (int term = 0; term < filter.varying(); ++term) {
      const Real z = filter.sample.z[Int(t + 1) * filter.varying() + term];
      GPUTS_SIZED for (int i = 0; i < k(); ++i) {
        Real& entry = by_fixed(i, filter.constants() + term);
        entry = mul_add(by_mean[i], z, entry);
      }
    }
    GPUTS_SIZED for (int i = 0; i < n(); ++i) {
      const Real a = by_mean[i];
      GPUTS_SIZED for (int j = 0; j < k(); ++j) {
        by_ar[i * k() + j] = mul_add(a, filter.head[j], by_ar[i * k() + j]);
        by_cross[i * k() + j] = mul_add(a, w[j], by_cross[i * k() + j]);
      }
    }
    GPUTS_SIZED for (int i = 0; i < k(); ++i) {
      const Real left = mul_add(0.5, w[i], pulled[i]);
      GPUTS_SIZED for (int j = 0; j < k(); ++j) by_sigma[i * k() + j] =
          mul_sub(left, w[j], by_sigma[i * k() + j]);
      Real sum = -w[i];
      GPUTS_SIZED for (int j = 0; j < n(); ++j) sum =
          mul_add(filter.ar[j * k() + i], by_mean[j], sum);
      pulled[i] = sum - pulled[i];
    }
    GPUTS_SIZED for (int i = n() - 1; i >= k(); --i) by_mean[i] = by_mean[i - k()];
    copy<kSize>(by_mean, pulled, k());
  }

  // Sets a square to the weight times W.
  GPUTS_FN void set_inverse(Square& out, Real weight) {
    GPUTS_SIZED for (int i = 0; i < k(); ++i) {
      GPUTS_SIZED for (int j = 0; j < k(); ++j) out[i * k() + j] = i == j ? weight : Real(0.0);
      filter.eliminate(out, i * k());
      filter.substitute(out, i * k());
    }
  }

  // The other terms, which are zero in the lanes that have settled.
  GPUTS_FN void retreat_cov(int t, Scratch scratch) {
    const Mask moving = filter.settles > double(t);
    const Span<Real> column = filter.columns_at(t);
    Square corner(scratch, k() * k());  // Of the new D.
    Column through(scratch, k());       // A row of 2 D T Z' plus the gradient by N.
    const Span<Real> side = scratch.take<Real>((n() - k()) * k()), d = by.cov.entries;
    Column& w = filter.error;
    set_inverse(corner, select(moving, 0.5, 0.0));
    GPUTS_SIZED for (int i = 0; i < k(); ++i) {
      const Real left = mul_add(0.5, w[i], pulled[i]);
      GPUTS_SIZED for (int j = 0; j < k(); ++j) {
        by_sigma[i * k() + j] += corner[i * k() + j];
        corner[i * k() + j] = mul_sub(left, w[j], corner[i * k() + j]);
      }
    }
    GPUTS_SIZED for (int i = 0; i < n(); ++i) {
      GPUTS_SIZED for (int j = 0; j < k(); ++j) {
        Real of_gain = 0.0, of_ar = 0.0;
        GPUTS_SIZED for (int c = 0; c < n(); ++c) {
          of_gain = mul_add(d[i * n() + c], filter.gain[c * k() + j], of_gain);
          of_ar = mul_add(d[i * n() + c], filter.ar[c * k() + j], of_ar);
        }
        const Real by_gain = mul_sub(2.0, of_gain, by_mean[i] * w[j]);
        through[j] = mul_add(2.0, of_ar, by_gain);
        by_cross[i * k() + j] = mul_sub(2.0, of_gain, by_cross[i * k() + j]);
        if (i + k() < n()) side[i * k() + j] = 0.5 * through[j];
        GPUTS_SIZED for (int c = 0; c < k(); ++c) {
          const Real of_s = filter.gain[i * k() + c] * of_gain;
          by_sigma[c * k() + j] += of_s;
          corner[c * k() + j] += mul_add(filter.ar[i * k() + c], of_ar + by_gain, of_s);
        }
      }
      GPUTS_SIZED for (int j = 0; j < k(); ++j) {
        Real sum = by_ar[i * k() + j], shifted = 0.0;
        GPUTS_SIZED for (int c = 0; c < k(); ++c) sum =
            mul_add(through[c], column[c * k() + j], sum);
        GPUTS_SIZED for (int c = k(); c < n(); ++c) {
          shifted = mul_add(d[i * n() + c - k()], column[c * k() + j], shifted);
        }
        by_ar[i * k() + j] = n() > k() ? mul_add(2.0, shifted, sum) : sum;
      }
    }
    GPUTS_SIZED for (int i = n() - 1; i >= 0; --i) {
      GPUTS_SIZED for (int j = 0; j <= i; ++j) {
        by.shock.entries[j * n() + i] = by.shock.entries[i * n() + j] += d[i * n() + j];
        const Real entry = i < k()   ? 0.5 * (corner[i * k() + j] + corner[j * k() + i])
                           : j < k() ? side[(i - k()) * k() + j]
                                     : d[(i - k()) * n() + j - k()];
        d[j * n() + i] = d[i * n() + j] = select(moving, entry, 0.0);
      }
    }
  }

  // Fills `by`, and the gradients by the first columns of T and by `fixed` in the steps.
  GPUTS_FN void run(Matrix by_columns, Scratch scratch) {
    {
      Scratch memory = scratch;
      Square of_settled(memory, k() * k());
      const Real count = filter.sample.length - filter.settles;
      set_inverse(of_settled, 0.5 * count);
      GPUTS_SIZED for (int j = 0; j < k() * k(); ++j) by.sigma.entries[j] =
          select(count > 0.0, of_settled[j], 0.0);
    }
    GPUTS_ROLLED for (int t = filter.sample.steps - 1; t >= filter.transient; --t) {
      recall(t);
      retreat_mean(t);
    }
    GPUTS_ROLLED for (int t = filter.transient - 1; t >= 0; --t) {
      copy<kSize * kSize>(filter.column, filter.columns_at(t), n() * k());
      filter.factor_at(t);
      filter.finish_gain();
      recall(t);
      retreat_cov(t, scratch);
      retreat_mean(t);
    }
    GPUTS_SIZED for (int j = 0; j < n() * k(); ++j) {
      by_columns.entries[j] = by_ar[j];
      by.cross.entries[j] = by_cross[j];
    }
    GPUTS_SIZED for (int j = 0; j < k() * k(); ++j) by.sigma.entries[j] += by_sigma[j];
    GPUTS_SIZED for (int i = 0; i < n(); ++i) by.mean.entries[i] = by_mean[i];
    GPUTS_SIZED for (int i = 0; i < k(); ++i) {
      if (filter.constants()) by_fixed(i, 0) = by_intercept[i];
    }
  }
};
