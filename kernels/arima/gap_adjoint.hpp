// adjoint.hpp for series with a few gaps, which have been filled (Gomez, Maravall and Pena 1999).
// With Z the gaps' columns, S the covariance and G = Z' inverse(S) Z, integrating the missing
// values out of the differenced series w gives
//
//   -2 log L = n log(2 pi sigma2) + log det S + log det G + min over d of |w - Z d|^2 / sigma2,
//
// where the norm is that of inverse(S). All the columns share one gain. Once they are orthonormal
// in that norm, log det G has the same derivatives as the sum of their squared norms.
#pragma once

#include "arima/gap_columns.hpp"

// Columns go in pairs, which share their loads of the gain and hide each other's latency.
template <class Filter>
struct GapColumns {
  Int count, steps, stride;
  // Each column's predictions, which give way to its errors, and those to the adjoint's states.
  Span<Real> values, work, weights;
  Real gaps = 0.0, log_determinant = 0.0;

  template <class Args>
  GPUTS_FN GapColumns(const Args& a, const Index& series, Real length, Int all_steps, Int order,
                      Scratch& scratch)
      : steps(all_steps), stride(all_steps + order + 1) {
    const auto missing = a.missing[series];
    GPUTS_ROLLED for (Int j = 0; j < a.Z; ++j) gaps += flag(missing[j] >= 0.0);
    count = (longest(gaps) + 1) / 2 * 2;
    values = scratch.take<Real>((a.Z + 1) * steps);
    work = scratch.take<Real>((a.Z + 1) * stride);
    weights = scratch.take<Real>(steps);
    fill_zero<Real>(work, count * stride);
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) {
      const Real gap = j < a.Z ? missing[j] : Real(-1.0);
      set_gap_column(Differencing(a), gap, length, values + j * steps, steps);
    }
  }

  // Takes step t, before the filter does.
  GPUTS_FN void forward(Int t, Filter& filter, Mask is_inside) {
    weights[t] = select(is_inside, filter.precision, 0.0);
    GPUTS_ROLLED for (Int j = 0; j < count; j += 2) {
      const Span<Real> first = work + (j * stride + t), second = first + stride;
      const Real w[2] = {values[j * steps + t], values[(j + 1) * steps + t]};
      const Real error[2] = {select(is_inside, w[0] - first[0], 0.0),
                             select(is_inside, w[1] - second[0], 0.0)};
      first[0] = error[0];
      second[0] = error[1];
      for (Int k = 0; k < filter.size(); ++k) {
        const Real gain = filter.gain[k];
        first[k + 1] = mul_add(gain, error[0], first[k + 1]);
        second[k + 1] = mul_add(gain, error[1], second[k + 1]);
      }
      if (all(w[0] == 0.0 && w[1] == 0.0)) continue;
      filter.for_each_ar([&](Int k) {
        first[k + 1] = mul_add(filter.ar[k], w[0], first[k + 1]);
        second[k + 1] = mul_add(filter.ar[k], w[1], second[k + 1]);
      });
    }
  }

  // The inner product of column j's errors and others, which lie `apart`.
  GPUTS_FN Real product(Int j, Span<Real> errors, Int apart) const {
    const Span<Real> own = work + j * stride;
    Real sums[4] = {};
    GPUTS_ROLLED for (Int t = 0; t < steps; t += 4) {
      GPUTS_UNROLL for (int i = 0; i < 4; ++i) {
        sums[i] = mul_add(own[t + i] * weights[t + i], errors[(t + i) * apart], sums[i]);
      }
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  // Takes the first `earlier` columns out of a series with these values and errors.
  GPUTS_FN void project_out(Int earlier, Span<Real> series, Span<Real> errors, Int apart) const {
    GPUTS_ROLLED for (Int j = 0; j < earlier; ++j) {
      const Real along = product(j, errors, apart);
      GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
        errors[t * apart] = mul_sub(along, work[j * stride + t], errors[t * apart]);
        series[t * apart] = mul_sub(along, values[j * steps + t], series[t * apart]);
      }
    }
  }

  // Makes the columns orthonormal, takes them out of the series, and returns its squared norm.
  GPUTS_FN Real concentrate(Span<Real> series, Span<Real> errors, Int apart) {
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) {
      const Span<Real> own = work + j * stride;
      project_out(j, values + j * steps, own, 1);
      const Real squares = select(gaps > double(j), product(j, own, 1), 1.0);
      const Real inverse = 1.0 / sqrt(squares);
      log_determinant += log(squares);
      GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
        own[t] *= inverse;
        values[j * steps + t] *= inverse;
      }
      fill_zero<Real>(own + steps, stride - steps);
    }
    project_out(count, series, errors, apart);
    Real even = 0.0, odd = 0.0;
    GPUTS_ROLLED for (Int t = 0; t < steps; t += 2) {
      even = mul_add(errors[t * apart] * weights[t], errors[t * apart], even);
      odd = mul_add(errors[(t + 1) * apart] * weights[t + 1], errors[(t + 1) * apart], odd);
    }
    return even + odd;
  }

  // Undoes step t, after the adjoint has, and adds to its derivatives.
  template <class Adjoint>
  GPUTS_FN void backward(Int t, Adjoint& adjoint) {
    Filter& filter = adjoint.filter;
    GPUTS_ROLLED for (Int j = 0; j < count; j += 2) {
      const Span<Real> first = work + (j * stride + t), second = first + stride;
      const Real error[2] = {first[0], second[0]};
      Real by_error[2] = {error[0] * weights[t], error[1] * weights[t]};
      adjoint.by_variance = mul_sub(0.5 * by_error[0], by_error[0], adjoint.by_variance);
      adjoint.by_variance = mul_sub(0.5 * by_error[1], by_error[1], adjoint.by_variance);
      // The newest comes in last, since it has only just been found.
      for (Int k = filter.size() - 1; k >= 0; --k) {
        const Real gain = filter.gain[k], by_first = first[k + 1], by_second = second[k + 1];
        adjoint.by_gain[k] =
            mul_add(by_second, error[1], mul_add(by_first, error[0], adjoint.by_gain[k]));
        by_error[0] = mul_add(by_first, gain, by_error[0]);
        by_error[1] = mul_add(by_second, gain, by_error[1]);
      }
      first[0] = -by_error[0];
      second[0] = -by_error[1];
      const Real w[2] = {values[j * steps + t], values[(j + 1) * steps + t]};
      if (all(w[0] == 0.0 && w[1] == 0.0)) continue;
      filter.for_each_ar([&](Int k) {
        adjoint.by_ar[k] =
            mul_add(second[k + 1], w[1], mul_add(first[k + 1], w[0], adjoint.by_ar[k]));
      });
    }
  }
};

// What stands in for them where a series is complete.
struct NoColumns {
  template <class Filter>
  GPUTS_FN void forward(Int, Filter&, Mask) {}
  template <class Adjoint>
  GPUTS_FN void backward(Int, Adjoint&) {}
};
