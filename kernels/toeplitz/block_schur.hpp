// Whittle's (1963) recursion for a block Toeplitz matrix, in Schur form; schur.hpp is the case k
// = 1.
//
// U(j) and W(j) are the covariances of y(t + j) with the forward and backward errors of order n,
// whose own covariances are V and Vb. With Delta = W(1), A = Delta inverse(Vb), B = Delta'
// inverse(V):
//   U'(j) = U(j) - W(j + 1) A'     W'(j) = W(j + 1) - U(j) B'     V' = U'(0)     Vb' = Vb - B Delta
// Row i of block j is row j k + i of k columns, so the update runs along all rows alike.
// acov: (S, T, k, k); rhs, result: (S, M, T, k); orders: (S, 6, R, k, k), R = T or 0, holding by
// order A, B, V, Vb and the inverses of the Cholesky factors of V and Vb. K is k if a constant,
// else 0.
// The last H steps are forecast as in schur.hpp, with `spread` (S, H, k, k).
#pragma once

#include "toeplitz/summary.hpp"

template <int K>
struct BlockHead {
  Int size;
  // (k, k) each, in the order of the `orders` output.
  double *forward, *backward, *cov, *backward_cov, *root, *backward_root, *delta, *product;

  GPUTS_FN Int k() const { return K ? K : size; }

  GPUTS_FN BlockHead(Team& team, Int variables) : size(variables) {
    const Int area = k() * k();
    forward = team.take(8 * area);
    backward = forward + area, cov = backward + area, backward_cov = cov + area;
    root = backward_cov + area, backward_root = root + area;
    delta = backward_root + area, product = delta + area;
  }

  // R = inverse(chol(V)), a row at a time. NaN from the first pivot that is not positive.
  GPUTS_FN void invert_root(const double* v, double* r, double* pivots) const {
    for (Int i = 0; i < k(); ++i) {
      double pivot = v[i * k() + i];
      for (Int j = 0; j < i; ++j) {
        double sum = 0.0;
        for (Int e = 0; e <= j; ++e) sum = mul_add(r[j * k() + e], v[i * k() + e], sum);
        product[j] = sum;
        pivot = mul_sub(sum, sum, pivot);
      }
      const double inverse = pivot > 0.0 ? 1.0 / sqrt(pivot) : not_a_number();
      for (Int j = 0; j < k(); ++j) {
        double sum = j == i ? 1.0 : 0.0;
        for (Int e = j; e < i; ++e) sum = mul_sub(product[e], r[e * k() + j], sum);
        r[i * k() + j] = j <= i ? sum * inverse : 0.0;
      }
      if (pivots) pivots[i] = pivot;
    }
  }

  // out = R x, where x's entries are `step` apart.
  GPUTS_FN void times_root(const double* r, const double* x, Int step, double* out) const {
    for (Int i = k() - 1; i >= 0; --i) {
      double sum = 0.0;
      for (Int e = 0; e <= i; ++e) sum = mul_add(r[i * k() + e], x[e * step], sum);
      out[i] = sum;
    }
  }

  // out = sign R' x
  GPUTS_FN void times_transposed_root(const double* r, const double* x, double sign,
                                      double* out) const {
    for (Int i = 0; i < k(); ++i) {
      double sum = 0.0;
      for (Int e = i; e < k(); ++e) sum = mul_add(r[e * k() + i], x[e], sum);
      out[i] = sign * sum;
    }
  }

  // u(one) inverse(V) u(other)', for two rows of u.
  GPUTS_FN double weighted_product(Columns u, Int one, Int other) const {
    double sum = 0.0;
    for (Int i = 0; i < k(); ++i) {
      double left = 0.0, right = 0.0;
      for (Int e = 0; e <= i; ++e) {
        left = mul_add(root[i * k() + e], u[e][one], left);
        right = mul_add(root[i * k() + e], u[e][other], right);
      }
      sum = mul_add(left, right, sum);
    }
    return sum;
  }

  GPUTS_FN void reflect(Columns w) const {
    for (Int i = 0; i < k(); ++i) {
      for (Int j = 0; j < k(); ++j) delta[i * k() + j] = w[j][i];
    }
    for (Int i = 0; i < k(); ++i) {
      times_root(backward_root, delta + i * k(), 1, product);
      times_transposed_root(backward_root, product, 1.0, forward + i * k());
      times_root(root, delta + i, k(), product);
      times_transposed_root(root, product, 1.0, backward + i * k());
    }
    for (Int i = 0; i < k(); ++i) {
      for (Int j = 0; j <= i; ++j) {
        double sum = backward_cov[i * k() + j];
        for (Int e = 0; e < k(); ++e) sum = mul_sub(backward[i * k() + e], delta[e * k() + j], sum);
        backward_cov[i * k() + j] = backward_cov[j * k() + i] = sum;
      }
    }
  }

  GPUTS_FN void factor(Columns u, double* pivots) const {
    for (Int i = 0; i < k(); ++i) {
      for (Int j = 0; j <= i; ++j) cov[i * k() + j] = cov[j * k() + i] = u[j][i];
    }
    invert_root(cov, root, pivots);
    invert_root(backward_cov, backward_root, nullptr);
  }
};

template <int K>
GPUTS_FN void block_schur(const BlockSchurArgs& a, Int item, Team team) {
  const Int k = K ? K : a.V, area = k * k, length = a.length.data[item];
  // An odd number of cache lines apart, so that the columns do not compete for the same sets.
  const Int rows = a.T * k, stride = round_up(rows, 16) + 8;
  Columns u{team.take(k * stride), stride}, spare{team.take(K ? 0 : k * stride), stride};
  const Columns w{team.take(k * stride), stride}, results{a.result.data + item * a.M * rows, rows};
  double* pivots = team.take(stride);
  double* weights = team.take(a.M * k);
  const BlockHead<K> head(team, k);
  const double* acov = a.acov.data + item * a.T * area;
  const double* rhs = a.rhs.data + item * a.M * rows;
  double* orders = a.orders.data + item * 6 * a.R * area;

  for_each(team, length * k, [&](Int r) {
    for (Int c = 0; c < k; ++c) u[c][r] = w[c][r] = acov[r * k + c];
  });
  const Int known = length - a.H;
  double* spread = a.spread.data + item * a.H * area;
  for_each(team, a.H * area, [&](Int j) { spread[j] = 0.0; });
  for_each(team, stride, [&](Int r) { pivots[r] = 1.0; });
  for_each(team, a.M * rows, [&](Int j) {
    results.data[j] = j % rows >= length * k ? not_a_number() : a.colour ? 0.0 : rhs[j];
  });
  for_each(team, 6 * a.R * area, [&](Int j) { orders[j] = not_a_number(); });
  for_each(team, area, [&](Int j) {
    head.forward[j] = head.backward[j] = j / k == j % k ? 1.0 : 0.0;
    head.backward_cov[j] = acov[j];
  });
  team.sync();

  for (Int n = 0; n < length; ++n) {
    const Int remaining = (length - n) * k;
    if (team.rank == 0) {
      head.factor(u, pivots + n * k);
      for (Int part = 0; part < (a.R ? 6 : 0); ++part) {
        for (Int j = 0; j < area; ++j)
          orders[(part * a.R + n) * area + j] = head.forward[part * area + j];
      }
      if (n + 1 < length) head.reflect(w.from((n + 1) * k));
    }
    team.sync();
    for_each(team, a.M, [&](Int m) {
      double* here = results[m] + n * k;
      if (n >= known) {
        for (Int c = 0; c < k; ++c) here[c] = -here[c], weights[m * k + c] = 0.0;
        return;
      }
      if (!a.colour) head.times_root(head.root, here, 1, here);
      const double* z = a.colour ? rhs + m * rows + n * k : here;
      head.times_transposed_root(head.root, z, a.colour ? -1.0 : 1.0, weights + m * k);
    });
    team.sync();
    for_each(team, n < known ? 0 : a.H * area, [&](Int j) {
      const Int block = (known + j / area - n) * k;
      if (block >= 0) spread[j] += head.weighted_product(u, block + j / k % k, block + j % k);
    });
    const Columns sides = results.from(n * k), later = w.from((n + 1) * k);
    subtract_products<K>(team, sides, sides, a.M, u, k, weights, a.colour ? 0 : k, remaining);
    team.sync();
    lattice_step<K>(team, u, spare, later, k, head.forward, head.backward, remaining - k);
    team.sync();
  }
  summarize(team, a, item, pivots, k);
}
