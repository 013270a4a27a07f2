// forward.hpp's value and gradient for complete series, by running the Chandrasekhar recursions
// forwards and then their adjoint backwards. That costs about four filters however many parameters
// there are; dual numbers, D directions at a time, serve only to differentiate the filter's start.
//
// The backward pass needs each step's gain and change. It stores five numbers a step and undoes
// the recursion from them, which gives the same gradient to about twelve digits.
#pragma once

#include "arima/gap_adjoint.hpp"
#include "arima/regression.hpp"

// The last values that were pushed, newest first. In scratch they stay where they were written.
template <int R>
struct Recent {
  Vector<Real, R> values;

  GPUTS_FN Recent(Scratch& scratch, Int size, Int pushes) : values(scratch, size + pushes) {
    if constexpr (R == 0) values.entries = values.entries + pushes;
  }
  GPUTS_FN Real& operator[](Int j) { return values[j]; }
  GPUTS_FN void push(Real value) {
    if constexpr (R == 0) values.entries = values.entries + -1;
    GPUTS_UNROLL for (int j = R - 1; j > 0; --j) values[j] = values[j - 1];
    values[0] = value;
  }
};

template <int R>
struct Adjoint {
  Chandrasekhar<Real, R> filter;
  // The objective's derivatives by the filter's vectors and variance at the current step.
  Vector<Real, R> by_ar, by_gain, by_change;
  Recent<R> by_state;
  Real by_variance = 0.0, by_level = 0.0;
  // Each lane's change when it was frozen at zero, and the step at which that was.
  Span<Real> last_change, tape;
  Real length, frozen_at = infinity(), squares = 0.0;
  Real clock = 0.0;  // The step again, to spare the loops a conversion.
  Int moving_steps = 0;
  LogProduct<16> determinant;

  GPUTS_FN Adjoint(const Arma<Real>& arma, double limit, Real lengths, Int steps, Scratch& scratch)
      : filter(arma, limit, scratch),
        by_ar(scratch, arma.order),
        by_gain(scratch, arma.order),
        by_change(scratch, arma.order),
        by_state(scratch, arma.order, steps),
        last_change(scratch.take<Real>(arma.order)),
        tape(scratch.take<Real>(4 * steps)),
        length(lengths) {
    for (Int j = 0; j < filter.size(); ++j) {
      by_ar[j] = by_state[j] = by_gain[j] = by_change[j] = last_change[j] = 0.0;
    }
  }

  // What each step leaves for the backward pass. One span, since each takes a GPU two registers.
  GPUTS_FN Real& value_at(Int t) const { return tape[4 * t]; }
  GPUTS_FN Real& error_at(Int t) const { return tape[4 * t + 1]; }
  GPUTS_FN Real& head_at(Int t) const { return tape[4 * t + 2]; }
  GPUTS_FN Real& precision_at(Int t) const { return tape[4 * t + 3]; }

  // The filter's sink.
  GPUTS_FN void add(Int t, Real error, Real, Real precision, Mask) {
    error_at(t) = error = select(length > clock, error, 0.0);
    squares = mul_add(error * precision, error, squares);
    clock += 1.0;
  }

  // A lane that has settled or ended stops moving, so what it undoes later is its own doing alone.
  GPUTS_FN bool freeze(Int t) {
    const Mask now = frozen_at == infinity() && (filter.is_settled() || length <= double(t));
    if (any(now)) {
      frozen_at = select(now, double(t), frozen_at);
      for (Int j = 0; j < filter.size(); ++j) {
        last_change[j] = select(now, filter.change[j], last_change[j]);
        filter.change[j] = select(now, 0.0, filter.change[j]);
      }
    }
    return all(frozen_at < infinity());
  }

  // `steps` is a multiple of kSettleEvery.
  template <class Series, class Columns>
  GPUTS_FN void forward(const Series& series, Int steps, Columns& columns) {
    const auto step = [&](Int t, bool is_moving) GPUTS_INLINE {
      columns.forward(t, filter, length > clock);
      if (is_moving) {
        head_at(t) = filter.change[0];
        precision_at(t) = filter.precision;
        determinant.multiply(select(minimum(length, frozen_at) > clock, filter.variance, 1.0));
      }
      filter.step(t, value_at(t) = series(t), is_moving, *this);
    };
    moving_steps = in_two_phases(steps, [&](Int t) GPUTS_INLINE { return freeze(t); }, step);
    if (moving_steps == steps) freeze(steps);
  }

  GPUTS_FN Real log_determinant() const {
    const Real steady = length - frozen_at;
    return determinant.total() + select(steady > 0.0, steady * log(filter.variance), 0.0);
  }

  // Undoes step t of the gain's recursion, given the variance's derivative after it. Each entry's
  // part in the state's recursion is undone while it is at hand, and `by_error` is returned with
  // what all but the first add to it.
  GPUTS_FN Real undo_gain(Int t, Real error, Real by_error) {
    if ((t + 1) % kSettleEvery == 0) {
      const Mask thaw = frozen_at == double(t + 1);
      for (Int j = 0; any(thaw) && j < filter.size(); ++j) {
        filter.change[j] = select(thaw, last_change[j], filter.change[j]);
      }
    }
    const Real head = head_at(t), precision = precision_at(t);
    const Real reflection = head * precision, weight = reflection * filter.precision;
    Real by_weight = 0.0, by_head = 0.0, change = head, by_earlier = 0.0;
    const auto undo_entry = [&](Int j, bool is_later) GPUTS_INLINE {
      const Real later = filter.change[j], by_own = by_gain[j];
      const Real by_later = mul_sub(weight, by_own, by_change[j]);
      const Real gain = filter.gain[j] = mul_add(weight, later, filter.gain[j]);
      by_weight = mul_sub(by_own, later, by_weight);
      by_head = mul_sub(by_later, gain, by_head);
      by_gain[j] = mul_add(by_state[j], error, mul_sub(head, by_later, by_own));
      if (is_later) by_error = mul_add(by_state[j], gain, by_error);
      filter.change[j] = change;
      by_change[j] = by_earlier;
      change = mul_add(head, gain, later);
      by_earlier = by_later;
    };
    undo_entry(0, false);
    for (Int j = 1; j < filter.size(); ++j) undo_entry(j, true);
    by_weight *= filter.precision;
    by_variance = mul_sub(by_weight, weight, by_variance);
    const Real by_reflection = mul_sub(by_variance, head, by_weight) * precision;
    by_change[0] = mul_sub(by_variance, reflection, by_head + by_reflection);
    by_variance = mul_sub(by_reflection, reflection, by_variance);
    filter.precision = precision;
    return by_error;
  }

  // Undoes step t. The derivative by w replaces the error.
  GPUTS_FN void undo(Int t, bool is_moving, Real inverse_sigma2) {
    const Real w = value_at(t), error = error_at(t);
    const Real precision = is_moving ? precision_at(t) : filter.precision;
    const Real scaled = error * (precision * inverse_sigma2);
    Real by_w = 0.0, by_error = scaled;
    if (is_moving) {
      by_error = undo_gain(t, error, by_error);
    } else {
      for (Int j = 0; j < filter.size(); ++j) by_gain[j] = mul_add(by_state[j], error, by_gain[j]);
      for (Int j = 1; j < filter.size(); ++j) {
        by_error = mul_add(by_state[j], filter.gain[j], by_error);
      }
    }
    // The newest comes in last, since it has only just been found.
    by_error = mul_add(by_state[0], filter.gain[0], by_error);
    const Real share = select(length >= clock, 0.5 * precision, 0.0);
    clock -= 1.0;
    by_variance = mul_add(share, mul_sub(scaled, error, 1.0), by_variance);
    filter.for_each_ar([&](Int j) {
      by_ar[j] = mul_add(by_state[j], w, by_ar[j]);
      by_w = mul_add(by_state[j], filter.ar[j], by_w);
    });
    by_state.push(-by_error);
    by_level += error_at(t) = by_w + by_error;
  }

  template <class Columns>
  GPUTS_FN void backward(Int steps, Real sigma2, Columns& columns) {
    const Real inverse = 1.0 / sigma2;
    Int t = steps - 1;
    for (; kLanes > 1 && t >= moving_steps; --t) {
      undo(t, false, inverse);
      columns.backward(t, *this);
    }
    GPUTS_ROLLED for (; t >= 0; --t) {
      undo(t, kLanes > 1 || t < moving_steps, inverse);
      columns.backward(t, *this);
    }
  }

  // The derivatives by the starting variance, change and ar, with the gain's passed on to them.
  GPUTS_FN Span<Real> by_start(Scratch& scratch) {
    const Span<Real> by = scratch.take<Real>(2 * filter.size() + 1);
    by[0] = by_variance;
    for (Int j = 0; j < filter.size(); ++j) {
      const Real through_gain = by_gain[j] * filter.precision;
      by[0] = mul_sub(through_gain, filter.gain[j] + filter.ar[j], by[0]);
      by[1 + j] = by_change[j] + through_gain;
      by[1 + filter.size() + j] = by_ar[j] - by_gain[j];
    }
    return by;
  }
};

// Chains those with the derivatives of the start by the parameters from `first` on.
template <int D>
GPUTS_COLD Dual<D> chain_to_parameters(Model model, Span<Real> point, bool unconstrained, Int order,
                                       Span<Real> by_start, Int first, Scratch scratch) {
  const Arma<Dual<D>> arma = read_arma<Dual<D>>(model, point, unconstrained, first, order, scratch);
  const Span<Dual<D>> start = scratch.take<Dual<D>>(order + 1);
  starting_change(arma, start, unconstrained ? kSearchVarianceLimit : infinity(), scratch);
  Dual<D> sum(0.0);
  GPUTS_ROLLED for (Int j = 0; j <= order; ++j) sum = mul_add(start[j], by_start[j], sum);
  GPUTS_ROLLED for (Int j = 0; j < order; ++j) sum =
      mul_add(arma.ar[j], by_start[1 + order + j], sum);
  return sum;
}

// Sets the value and the gradient by the regression, and returns the filter's `by_start`.
template <bool kHasGaps, int R, class Args>
GPUTS_SHARED Span<Real> filter_and_return(const Args& a, Evaluation& at, Scratch& scratch) {
  const Model& model = at.model;
  const Real length = a.length[at.series][0];
  // A warp's threads all start back from the same step, so that their loads coalesce.
  const Int real_steps = kLanes == 1 ? a.T : longest(length);
  const Int steps = (real_steps + kSettleEvery - 1) / kSettleEvery * kSettleEvery;
  const Arma<Real> arma =
      read_arma<Real>(model, at.point, at.unconstrained, 0, larger(R, 1), scratch);
  const RegressionError<Real> regression =
      read_regression<Real>(a, model, at.point, at.series, 0, scratch);
  const auto values = [&](Int t) { return regression(smaller(t, real_steps - 1)); };

  Adjoint<R> adjoint(arma, at.unconstrained ? kSearchVarianceLimit : infinity(), length, steps,
                     scratch);
  // Sets the value from the squared norm of that many observations, and returns sigma2.
  const auto set_value = [&](Real squares, Real count, Real log_determinant) GPUTS_INLINE {
    at.estimate = squares / count;
    const Real sigma2 = select(at.sigma2 == 0.0, at.estimate, at.sigma2);
    at.value = 0.5 * (count * (kLogTwoPi + log(sigma2) + at.estimate / sigma2) + log_determinant);
    return sigma2;
  };
  if constexpr (kHasGaps) {
    GapColumns<Chandrasekhar<Real, R>> columns(a, at.series, length, steps, adjoint.filter.size(),
                                               scratch);
    adjoint.forward(values, steps, columns);
    const Real squares = columns.concentrate(adjoint.tape, adjoint.tape + 1, 4);
    const Real log_determinant = adjoint.log_determinant() + columns.log_determinant;
    adjoint.backward(steps, set_value(squares, length - columns.gaps, log_determinant), columns);
  } else {
    NoColumns none;
    adjoint.forward(values, steps, none);
    adjoint.backward(steps, set_value(adjoint.squares, length, adjoint.log_determinant()), none);
  }

  if (model.level) at.gradient[model.shapes()] = -adjoint.by_level;
  GPUTS_ROLLED for (Int j = 0; j < model.columns; ++j) {
    Real sum = 0.0;
    GPUTS_ROLLED for (Int t = 0; t < real_steps; ++t) {
      sum = mul_sub(adjoint.error_at(t), regression.x[j * a.T + t], sum);
    }
    at.gradient[model.shapes() + model.level + j] = sum;
  }
  return adjoint.by_start(scratch);
}

template <bool kHasGaps, int R, int D, class Args>
GPUTS_FN void evaluate_backward(const Args& a, Evaluation& at, Scratch scratch) {
  const Span<Real> by_start = filter_and_return<kHasGaps, R>(a, at, scratch);
  // Last, so that little else is alive across this call, which takes most of a GPU's registers.
  const Int shapes = at.model.shapes(), order = larger(at.model.degree(), larger(R, 1));
  // Beside a short filter's passes this takes no time, so a GPU has the form that compiles
  // quickest.
  constexpr int kAtOnce = kLanes == 1 && R > 0 ? 1 : D;
  GPUTS_ROLLED for (Int first = 0; first < shapes; first += kAtOnce) {
    const Dual<kAtOnce> slopes = chain_to_parameters<kAtOnce>(at.model, at.point, at.unconstrained,
                                                              order, by_start, first, scratch);
    GPUTS_UNROLL for (int d = 0; d < kAtOnce; ++d) {
      if (first + d < shapes) at.gradient[first + d] = slopes.tangent[d];
    }
  }
}
