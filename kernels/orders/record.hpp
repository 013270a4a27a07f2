// What the order search keeps of a fitted candidate, as a row of doubles: the fields below, the
// constant, M regressors' coefficients, the public ARMA coefficients, and the same in the search's
// coordinates. Those last two are laid out as the largest model's are, with zeros to fill them.
#pragma once

#include "arima/model.hpp"

constexpr int kOrderDigits = 5;  // p, q, P, Q, and whether there is a constant.
enum RecordField {
  kCriterion,  // Infinite for a candidate that has failed.
  kLoglike,
  kIterations,
  kSigma2,
  kFirstOrder,
  kRecordFields = kFirstOrder + kOrderDigits
};

template <class Args>
GPUTS_FN Int largest_shapes(const Args& a) {
  return a.p + a.q + a.seasonal_p + a.seasonal_q;
}

// Where a model's ARMA coefficient j lies among those of the largest.
template <class Args>
GPUTS_FN Int slot_of(const Args& a, const Model& model, Int j) {
  if (j < model.p) return j;
  if ((j -= model.p) < model.q) return a.p + j;
  if ((j -= model.q) < model.seasonal_p) return a.p + a.q + j;
  return a.p + a.q + a.seasonal_p + j - model.seasonal_p;
}
