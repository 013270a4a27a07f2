// The candidates of a round, J for each series: their kinds, or -1 for none, and their designs'
// rows.
//
// A candidate is one of `moves`, which is added to the series' best orders if `relative`. It must
// be within the largest orders and a third of the series' length, or with `clip` is cut down to
// that. It must also leave observations to spare, reach back at most `longest_lag`, and not be
// among `tried`. A series takes the moves of its `phase`, and goes on to the next phase if those
// give nothing. It has no constant if d + D, from `differences` (N, 2), is 2 or more, and must have
// one where `needs_constant` is 1.
// moves: (G, J, 5); best: (N, R); tried: (N, H); keys, owner: (N, J); the rest: (N).
#pragma once

#include "core/status.hpp"
#include "orders/record.hpp"

// Returns the kind of the candidate that this move leads to, or -1, and whether it has a constant.
GPUTS_FN Real candidate_of(const ProposeOrdersArgs& a, const Index& series, const Int* move,
                           Real& constant) {
  const Int most[kOrderDigits] = {a.p, a.q, a.seasonal_p, a.seasonal_q, 1};
  const Real nobs = a.nobs[series][0], length = a.length[series][0];
  const Real d = a.differences[series][0], seasonal_d = a.differences[series][1];
  const Real degree = d + seasonal_d * double(a.period);
  Real orders[kOrderDigits], kind = 0.0, size = double(a.regressors);
  Mask allowed = true;
  GPUTS_UNROLL for (int digit = kOrderDigits - 1; digit >= 0; --digit) {
    const double steps_each = digit < 2 ? 3.0 : digit < 4 ? 3.0 * double(a.period) : 0.0;
    Real order = double(move[digit]);
    if (a.relative) order += a.best[series][kFirstOrder + digit];
    const Real limit = digit < 4 ? Real(double(most[digit])) : flag(d + seasonal_d < 2.0);
    const auto is_over = [&] { return order > limit || order * steps_each > length; };
    while (a.clip && any(is_over())) order -= flag(is_over());
    const Real least = digit < 4 ? Real(0.0) : Real(a.needs_constant[series][0]);
    allowed = allowed && order >= least && !is_over();
    kind = kind * double(most[digit] + 1) + order;
    size += orders[digit] = order;
  }
  const Real period = double(a.period);
  GPUTS_UNROLL for (int part = 0; part < 2; ++part) {
    const Real reach = orders[part] + orders[part + 2] * period + (part ? Real(0.0) : degree);
    const Mask clashes = orders[part + 2] > 0.0 && orders[part] >= period;
    allowed = allowed && !clashes && reach <= double(a.longest_lag);
  }
  constant = orders[kOrderDigits - 1];
  return select(allowed && size + 2.0 < nobs, kind, -1.0);
}

GPUTS_FN void propose_orders(const ProposeOrdersArgs& a, const Index& series, Scratch scratch) {
  const Span<Real> keys = scratch.take<Real>(a.J), constants = scratch.take<Real>(a.J);
  const Span<Real> tried = scratch.take<Real>(a.H);
  Real phase = select(a.status[series][0] == double(kOk), a.phase[series][0], double(a.G));
  GPUTS_ROLLED for (Int j = 0; j < a.J; ++j) keys[j] = -1.0;
  fill_zero<Real>(constants, a.J);
  GPUTS_ROLLED for (Int h = 0; h < a.H && any(phase < double(a.G)); ++h) tried[h] =
      a.tried[series][h];
  GPUTS_ROLLED for (Int g = 0; g < a.G; ++g) {
    const Mask here = phase == double(g);
    if (!any(here)) continue;
    Mask found = false;
    GPUTS_ROLLED for (Int j = 0; j < a.J; ++j) {
      Real constant;
      const Real kind = candidate_of(a, series, &a.moves.at(g, j * kOrderDigits), constant);
      Mask is_new = here && kind >= 0.0;
      GPUTS_ROLLED for (Int h = 0; h < a.H; ++h) is_new = is_new && !(tried[h] == kind);
      GPUTS_ROLLED for (Int earlier = 0; earlier < j; ++earlier) is_new =
          is_new && !(keys[earlier] == kind);
      keys[j] = select(is_new, kind, keys[j]);
      constants[j] = select(is_new, constant, constants[j]);
      found = found || is_new;
    }
    phase += flag(here && !found);
  }
  a.next_phase[series].set(0, phase);
  GPUTS_ROLLED for (Int j = 0; j < a.J; ++j) {
    a.keys[series].set(j, keys[j]);
    a.owner[series].set(j, a.rows[series][0] + constants[j] * double(a.N));
  }
}
