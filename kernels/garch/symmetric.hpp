// Symmetric matrices with a row for each slot of a form, of which the lower triangles are kept.
#pragma once

#include "garch/returns.hpp"

// A stack of them. Its height is at most kHeight if the form is in registers.
template <class Form, int kHeight = 1>
struct Symmetric {
  static constexpr int kSlots = Form::kSlots;
  const Form& form;
  Vector<Real, kHeight * kSlots * kSlots> entries;

  GPUTS_FN Symmetric(const Form& of, Scratch& scratch, Int height = 1)
      : form(of), entries(scratch, height * of.width() * of.width()) {
    for_each<kSlots ? kHeight : 0>(height, [&](Int layer) { fill(0.0, layer); });
  }

  GPUTS_FN Real& at(Int d, Int e, Int layer = 0) {
    return entries[(layer * form.width() + d) * form.width() + e];
  }

  template <class Body>
  GPUTS_FN void for_each_entry(Body body) const {
    if constexpr (kSlots > 0) {
      GPUTS_UNROLL for (int d = 0; d < kSlots; ++d) {
        GPUTS_UNROLL for (int e = 0; e < kSlots; ++e) {
          if (e <= d) body(d, e);
        }
      }
    } else {
      GPUTS_ROLLED for (Int d = 0; d < form.width(); ++d) {
        GPUTS_ROLLED for (Int e = 0; e <= d; ++e) body(d, e);
      }
    }
  }

  GPUTS_FN void fill(double value, Int layer) {
    for_each_entry([&](Int d, Int e) { at(d, e, layer) = value; });
  }

  // Adds u v', which must be symmetric.
  GPUTS_FN void add_outer(Vector<Real, kSlots>& u, Vector<Real, kSlots>& v, Int layer = 0) {
    for_each_entry([&](Int d, Int e) { at(d, e, layer) = mul_add(u[d], v[e], at(d, e, layer)); });
  }

  // Adds weight dm dm', for the derivatives dm of the mean.
  GPUTS_FN void add_mean_outer(const MeanEquation& mean, Real weight, Int layer = 0) {
    const Int constant = form.slots().constant;
    if (constant) at(0, 0, layer) += weight;
    GPUTS_ROLLED for (Int j = 0; j < form.slots().columns(); ++j) {
      const Real weighted = weight * mean.column[j];
      if (constant) at(1 + j, 0, layer) += weighted;
      GPUTS_ROLLED for (Int k = 0; k <= j; ++k) {
        at(constant + j, constant + k, layer) += weighted * mean.column[k];
      }
    }
  }

  // Adds weight v to both the row and the column of a slot.
  GPUTS_FN void add_cross(Int slot, Real weight, Vector<Real, kSlots>& v, Int layer = 0) {
    for_each<kSlots>(form.width(), [&](Int d) {
      Real& entry = at(larger(d, slot), smaller(d, slot), layer);
      entry = mul_add(d == slot ? weight + weight : weight, v[d], entry);
    });
  }

  // Adds weight (dm v' + v dm').
  GPUTS_FN void add_mean_cross(const MeanEquation& mean, Real weight, Vector<Real, kSlots>& v,
                               Int layer = 0) {
    const Int constant = form.slots().constant;
    if (constant) add_cross(0, weight, v, layer);
    GPUTS_ROLLED for (Int j = 0; j < form.slots().columns(); ++j) {
      add_cross(constant + j, weight * mean.column[j], v, layer);
    }
  }
};

// One with a further row for nu, which a pass sums and then writes out as (P, P).
template <class Form>
struct Bordered : Symmetric<Form> {
  using Symmetric<Form>::form;
  Vector<Real, Form::kSlots> with_nu;
  Real of_nu = 0.0;
  const Span<Real> copy;

  GPUTS_FN Bordered(const Form& of, Scratch& scratch)
      : Symmetric<Form>(of, scratch),
        with_nu(scratch, of.width()),
        copy(scratch.take<Real>(of.width() * (of.width() + 1) + 1)) {
    for_each<Form::kSlots>(form.width(), [&](Int d) { with_nu[d] = 0.0; });
  }

  GPUTS_FN void add_to_nu(Real weight, Vector<Real, Form::kSlots>& v) {
    for_each<Form::kSlots>(form.width(),
                           [&](Int d) { with_nu[d] = mul_add(weight, v[d], with_nu[d]); });
  }

  GPUTS_FN void write(Mask wanted, double factor, Span<Real> matrix) {
    // Registers cannot be indexed at run time, so the entries go by way of scratch.
    const Int width = form.width(), size = form.shape.size();
    this->for_each_entry([&](Int d, Int e) { copy[d * width + e] = this->at(d, e); });
    for_each<Form::kSlots>(width, [&](Int d) { copy[width * width + d] = with_nu[d]; });
    copy[width * width + width] = of_nu;
    GPUTS_ROLLED for (Int d = 0; d < form.slots().size(); ++d) {
      GPUTS_ROLLED for (Int e = 0; e <= d; ++e) {
        const Int i = form.position(d), j = form.position(e);
        if (i < 0 || j < 0) continue;
        Real& entry = matrix[i * size + j];
        matrix[j * size + i] = entry = select(wanted, factor * copy[d * width + e], entry);
      }
    }
  }
};
