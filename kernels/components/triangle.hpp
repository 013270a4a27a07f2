// A symmetric matrix in scratch, of which only the lower triangle is kept, row after row.
#pragma once

#include "core/real.hpp"

struct Triangle {
  Int size;
  Span<Real> entries;

  // It starts as zeros.
  GPUTS_FN Triangle(Int n, Scratch& scratch) : size(n), entries(scratch.take<Real>(count())) {
    fill_zero<Real>(entries, count());
  }

  GPUTS_FN Int count() const { return size * (size + 1) / 2; }
  GPUTS_FN Span<Real> row(Int i) const { return entries + (i * (i + 1) >> 1); }
  GPUTS_FN Real& at(Int i, Int j) const { return row(larger(i, j))[smaller(i, j)]; }

  // Calls visit(j, entry) on the whole of row i.
  template <class Visit>
  GPUTS_FN void for_line(Int i, Visit visit) const {
    const Span<Real> left = row(i);
    for (Int j = 0; j < i; ++j) visit(j, left[j]);
    for (Int j = i, place = i; j < size; place += ++j) visit(j, left[place]);
  }

  // Adds row `from` to row `to`, and then the same for the columns.
  GPUTS_FN void add_line(Int to, Int from) const {
    const Real diagonal = at(to, to) + at(to, from);
    for_line(from, [&](Int j, Real entry) { at(to, j) += entry; });
    at(to, to) = diagonal + at(to, from);
  }

  GPUTS_FN void multiply(Span<Real> x, Span<Real> product) const {
    for (Int i = 0; i < size; ++i) {
      const Span<Real> left = row(i);
      const Real own = x[i];
      Real sum = left[i] * own;
      for (Int j = 0; j < i; ++j) {
        const Real entry = left[j];
        sum = mul_add(entry, x[j], sum);
        product[j] = mul_add(entry, own, product[j]);
      }
      product[i] = sum;
    }
  }
};
