// The covariance of a VAR's estimates: its diagonal and, unless Q is 0, all of it. The coefficients
// have Sigma (x) inverse(X'X). The factor L of Sigma is independent of them, and its error is L E,
// where the entries of the lower triangular E are independent, with variance 1 / n, or 1 / 2n on
// the diagonal. y: (N, T, V); x: (N, T, X); root: (N, R), L by rows; variances: (N, P);
// covariance: (N, Q, Q).
#pragma once

#include "var/factor.hpp"

GPUTS_FN void var_covariance(const VarCovarianceArgs& a, const Index& series, Scratch scratch) {
  const Design design(a, series, scratch);
  const Triangle w = root_of_precision(design, factor(design, scratch), scratch);
  const Places& at = design.places;
  const Int k = a.V;
  const Span<Real> root = scratch.take<Real>(k * k);
  const Span<Real> sigma = scratch.take<Real>(k * k);
  for (Int i = 0; i < k; ++i) {
    for (Int j = 0; j <= i; ++j) root[i * k + j] = a.root[series][i * (i + 1) / 2 + j];
    for (Int j = 0; j <= i; ++j) {
      sigma[i * k + j] = sigma[j * k + i] = inner_product(root + i * k, root + j * k, 0, j + 1);
    }
  }

  const bool whole = a.Q > 0;
  const Row<double> variances = a.variances[series];
  const Row<double> covariance = a.covariance[series];
  const auto store = [&](Int row, Int column, Real value) {
    if (row == column) variances.set(row, value);
    if (whole) covariance.set(row * a.Q + column, value);
  };
  // Calls visit(j) for the j of first <= j < end that row i needs: all of them, or only i.
  const auto for_partners = [&](Int i, Int first, Int end, auto visit) {
    for (Int j = whole ? first : i; j < (whole ? end : i + 1); ++j) visit(j);
  };
  for (Int j = 0; j < a.Q * a.Q; ++j) covariance.set(j, 0.0);

  const Span<Real> precision = scratch.take<Real>(w.size);
  for (Int c = 0; c < w.size; ++c) {
    for_partners(c, 0, w.size,
                 [&](Int d) { precision[d] = inner_product(w[c], w[d], larger(c, d), w.size); });
    for (Int i = 0; i < k; ++i) {
      for_partners(i, 0, k, [&](Int j) {
        for_partners(c, 0, w.size, [&](Int d) {
          store(at.coefficient(i, c), at.coefficient(j, d), sigma[i * k + j] * precision[d]);
        });
      });
    }
  }
  for (Int c = 0; c < k; ++c) {
    for (Int i = c; i < k; ++i) {
      for_partners(i, c, k, [&](Int j) {
        const Real later = inner_product(root + i * k, root + j * k, c + 1, smaller(i, j) + 1);
        const Real sum = mul_add(0.5 * root[i * k + c], root[j * k + c], later);
        store(at.root(i, c), at.root(j, c), sum / design.count());
      });
    }
  }
}
