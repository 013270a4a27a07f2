// The order of a volatility model's parameters: the mean's constant, its lags, its regressors and
// the kappa of any volatility in it; then omega, alpha, gamma, beta, and nu for Student's errors.
#pragma once

#include "core/loops.hpp"

struct Shape {
  Int constant, lags, regressors, p, o, q;
  bool exponential, student, in_mean;

  GPUTS_FN Int columns() const { return lags + regressors + in_mean; }
  GPUTS_FN Int reach() const { return larger(larger(p, o), q); }

  // The position of the first parameter of each kind.
  GPUTS_FN Int kappa() const { return constant + lags + regressors; }
  GPUTS_FN Int omega() const { return constant + columns(); }
  GPUTS_FN Int alpha() const { return omega() + 1; }
  GPUTS_FN Int gamma() const { return alpha() + p; }
  GPUTS_FN Int beta() const { return gamma() + o; }
  GPUTS_FN Int nu() const { return beta() + q; }
  GPUTS_FN Int size() const { return nu() + student; }

  // From here up to nu(), the parameters make up the persistence.
  GPUTS_FN Int persistent() const { return exponential ? beta() : alpha(); }
};

template <class Args>
GPUTS_FN Shape shape_of(const Args& a) {
  return {a.constant,         a.lags,         a.regressors,  a.p, a.o, a.q,
          a.exponential != 0, a.student != 0, a.in_mean != 0};
}

enum Layout {
  kAnyOrders,
  kOneLag,  // GARCH or GJR with no order above 1, and no lags or regressors in the mean.
  kPlain    // Nor is there a gamma, a nu or a gap.
};

// What an instance of a kernel knows of a shape when it is compiled. Unless its layout is
// kAnyOrders, the recursions run in registers, on fixed slots of which a model may leave some at 0.
// A struct that holds such registers must ask its form for sizes: were it to store them, they would
// not be constants, and it would live in memory.
template <int kLayout>
struct Form {
  static constexpr int kLags = kLayout == kAnyOrders ? 0 : 1;
  static constexpr int kSlots = kLayout == kPlain ? 4 : kLayout == kOneLag ? 5 : 0;  // Before nu.

  Shape shape;
  bool has_gaps;

  template <class Args>
  GPUTS_FN explicit Form(const Args& a) : shape(shape_of(a)), has_gaps(a.gaps != 0) {}

  GPUTS_FN bool exponential() const { return kLayout == kAnyOrders && shape.exponential; }
  GPUTS_FN bool in_mean() const { return kLayout == kAnyOrders && shape.in_mean; }
  GPUTS_FN bool gaps() const { return kLayout != kPlain && has_gaps; }

  // Whether the news depends on the level.
  GPUTS_FN bool feeds_back() const { return exponential() || in_mean() || gaps(); }

  GPUTS_FN Int reach() const { return kLags ? kLags : shape.reach(); }
  GPUTS_FN Int width() const { return kSlots ? kSlots : shape.nu(); }

  GPUTS_FN Shape slots() const {
    if (kLayout == kAnyOrders) return shape;
    return {1, 0, 0, 1, kLayout == kOneLag, 1, false, kLayout == kOneLag && shape.student, false};
  }

  // The position of a slot's parameter, or -1 if the model lacks it.
  GPUTS_FN Int position(Int slot) const {
    if (kLayout == kAnyOrders) return slot;
    if (slot < slots().omega()) return shape.constant ? 0 : -1;
    if (slot < slots().alpha()) return shape.omega();
    if (slot < slots().gamma()) return shape.p ? shape.alpha() : -1;
    if (slot < slots().beta()) return shape.o ? shape.gamma() : -1;
    if (slot < slots().nu()) return shape.q ? shape.beta() : -1;
    return shape.nu();
  }
};
