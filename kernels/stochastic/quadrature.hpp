// The filter and the smoother of stochastic/model.hpp, by the trapezoid rule over u = (h - mu) /
// spread. The rule's error falls exponentially with the nodes' spacing, which here leaves about
// 1e-8 of each step's likelihood. A team shares the nodes of one series.
//
// u is reversible, so the one matrix that moves a law forward also moves the backward weights, once
// those are multiplied by u's stationary density.
#pragma once

#include "core/members.hpp"
#include "stochastic/model.hpp"

constexpr Int kMostNodes = 640;
// The nodes reach at least the first of these from 0, and up to the second for a large return.
constexpr double kLeastReach = 7.0, kMostReach = 14.0;
constexpr double kBandReach = 10.0;  // In deviations of u's shock.

GPUTS_FN double within(double x, double low, double high) {
  return x < high ? (x > low ? x : low) : high;
}

struct Quadrature {
  const Members members;
  const double* const y;
  const Int steps;
  const double shrink, mu, phi, spread, shock;
  const Squares squares;
  double spacing;
  Int below, nodes, stride, band;  // The nodes below 0, all of them, and those with padding.
  double *precision, *stationary;  // exp(-h), and u's probability, at each node.
  double* matrix;                  // For each strip of nodes, the weights of a band of sources.
  double *source, *target;
  double *factors, *filtered;  // For each step, its scaled likelihood, and then the law after it.

  // The point is mu, atanh(phi) and spread^2, for the returns times `shrink`.
  GPUTS_FN Quadrature(Team& team, const double* values, Int length, double scale, double level,
                      double angle, double variance)
      : members(team),
        y(values),
        steps(length),
        shrink(1.0 / scale),
        mu(level),
        phi(1.0 - 2.0 / (exp_of(2.0 * angle) + 1.0)),
        spread(sqrt(variance)),
        shock(2.0 / (exp_of(angle) + exp_of(-angle))),
        squares(values, length, shrink) {
    spacing = within(0.9 * shock, 1e-9, within(0.5 / spread, 0.1, 1.0));
    const double top = within((log(squares.largest) - mu) / spread + 1.0, kLeastReach, kMostReach);
    below = smaller(Int(kLeastReach / spacing) + 1, kMostNodes / 2 - 1);
    nodes = smaller(below + Int(top / spacing) + 2, kMostNodes);
    stride = round_up(nodes, kStrip);
    band = smaller(Int(within(2.0 * kBandReach * shock / spacing, 1.0, 200.0)) + kStrip + 2, nodes);
    precision = team.take(stride);
    stationary = team.take(stride);
    source = team.take(stride);
    target = team.take(stride);
    matrix = team.take(stride * band);
    factors = team.take(steps);
    filtered = team.take(steps * stride);
    members.for_each_strip(stride, [&](Int j) {
      const Real u = node(j);
      const Real width =
          select(positions_from(j) < double(nodes), spacing * 0.3989422804014327, 0.0);
      store_strip(precision + j, exp(-log_variance(j)));
      store_strip(stationary + j, width * exp(-0.5 * u * u));
      GPUTS_ROLLED for (Int k = 0, first = band_from(j); k < band; ++k) {
        const Real z = (u - phi * spacing * double(first + k - below)) / shock;
        store_strip(matrix + j * band + k * kStrip, width / shock * exp(-0.5 * z * z));
      }
    });
  }

  GPUTS_FN Real node(Int j) const { return positions_from(j - below) * spacing; }
  GPUTS_FN Real log_variance(Int j) const { return mul_add(spread, node(j), mu); }

  // The first source of a strip. Its sources lie about phi times its own nodes.
  GPUTS_FN Int band_from(Int j) const {
    const double centre = double(below) + phi * (double(j - below) + 0.5 * (kStrip - 1));
    return Int(within(centre - 0.5 * double(band - 2), 0.0, double(nodes - band)));
  }

  // A return, with the largest of its log densities over the nodes.
  struct Return {
    double square, peak;
  };

  GPUTS_FN Return return_at(Int t) const {
    const double square = (y[t] * shrink) * (y[t] * shrink);
    if (!(square > 0.0)) return {square, 0.0};
    const double least = mu - spread * spacing * double(below);
    const double h = log(square),
                 best = within(h, least, least + spread * spacing * double(nodes - 1));
    return {square, -0.5 * (best + (best == h ? 1.0 : square * exp_of(-best)))};
  }

  // The density over its peak, but for the constant, and the slope of its logarithm by h.
  GPUTS_FN Real density(const Return& r, Int j, Real& slope) const {
    const Real inverse = load_strip(precision + j);
    if (r.square > 0.0) {
      slope = 0.5 * mul_add(r.square, inverse, -1.0);
      return exp(minimum(-0.5 * mul_add(r.square, inverse, log_variance(j)) - r.peak, 0.0));
    }
    if (r.square != 0.0) {
      slope = 0.0;
      return 1.0;
    }
    const Real share = 1.0 / mul_add(squares.floor, inverse, 1.0);
    slope = -0.5 * share;
    return sqrt(inverse * share);
  }

  // The strip at j of the matrix times some weights.
  GPUTS_FN Real moved(const double* weights, Int j) const {
    const double *own = matrix + j * band, *from = weights + band_from(j);
    Real even = 0.0, odd = 0.0;
    Int k = 0;
    for (; k + 1 < band; k += 2) {
      even = mul_add(Real(from[k]), load_strip(own + k * kStrip), even);
      odd = mul_add(Real(from[k + 1]), load_strip(own + (k + 1) * kStrip), odd);
    }
    if (k < band) even = mul_add(Real(from[k]), load_strip(own + k * kStrip), even);
    return even + odd;
  }

  // Returns the log-likelihood. on_step(t, its term) finds the law before the step in `target`.
  // A step's filtered law is kept times its factor.
  template <class OnStep>
  GPUTS_FN double forward(OnStep on_step) const {
    double loglike = 0.0, inverse = 1.0;
    GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
      const Return r = return_at(t);
      Real sums = 0.0, slope;
      members.for_each_strip(stride, [&](Int j) {
        const Real prior =
            t ? moved(filtered + (t - 1) * stride, j) * inverse : load_strip(stationary + j);
        const Real joint = prior * density(r, j, slope);
        store_strip(target + j, prior);
        store_strip(filtered + t * stride + j, joint);
        sums += joint;
      });
      const double factor = members.sum(sums);
      if (members.first == 0) factors[t] = factor;
      inverse = 1.0 / factor;
      const double term = log(factor) + r.peak - 0.5 * kLogTwoPi;
      if (r.square == r.square) loglike += term;
      on_step(t, term);
    }
    members.team.sync();
    return loglike;
  }

  // Goes back through the steps. visit(t, j, smoothed, slope, later) gets a strip's probabilities
  // given all the data, the slopes of its log densities, and the probabilities times the mean of
  // the next step's u. Then comes end_step(t).
  template <class Visit, class EndStep>
  GPUTS_FN void backward(Team team, Visit visit, EndStep end_step) const {
    double *weights = source, *times_u = target, *next = team.take(stride),
           *next_times_u = team.take(stride);
    GPUTS_ROLLED for (Int t = steps - 1; t >= 0; --t) {
      const Return r = return_at(t);
      const double inverse = 1.0 / factors[t];
      members.for_each_strip(stride, [&](Int j) {
        const Real law = load_strip(stationary + j);
        const Real back = t + 1 < steps ? moved(weights, j) : law;
        const Real later = t + 1 < steps ? moved(times_u, j) : Real(0.0);
        const Real ratio =
            select(law > 0.0, load_strip(filtered + t * stride + j) * inverse / law, 0.0);
        Real slope;
        const Real onward = back * density(r, j, slope) * inverse;
        store_strip(next + j, onward);
        store_strip(next_times_u + j, onward * node(j));
        visit(t, j, ratio * back, slope, ratio * later);
      });
      end_step(t);
      team.sync();
      double *const old = weights, *const old_times_u = times_u;
      weights = next;
      times_u = next_times_u;
      next = old;
      next_times_u = old_times_u;
    }
  }
};

// The negative log-likelihood of y / scale, and if it has `slopes` its gradient by Fisher's
// identity. y: (N, T); length, scale: (N).
template <class Args>
struct VolatilityObjective {
  const Args& a;

  GPUTS_FN Real operator()(Int n, Span<Real> point, Span<Real> gradient, Team team) const {
    const Quadrature rule(team, &a.y.at(n), a.length.at(n), a.scale.at(n), first_of(point[0]),
                          first_of(point[1]), first_of(point[2]));
    const double loglike = rule.forward([](Int, double) {});
    fill_zero<Real>(gradient, 3);
    if (!a.slopes) return -loglike;
    // Smoothed sums: of the slope by h; of that times u; of u^2, and at the two ends alone; and of
    // u times the next u.
    Real by_mu = 0.0, by_spread = 0.0, squares = 0.0, ends = 0.0, products = 0.0;
    rule.backward(
        team,
        [&](Int t, Int j, Real smoothed, Real slope, Real later) {
          const Real u = rule.node(j), pull = select(smoothed > 0.0, smoothed * slope, 0.0),
                     square = smoothed * u * u;
          by_mu += pull;
          by_spread = mul_add(pull, u, by_spread);
          squares += square;
          if (t == 0) ends += square;
          if (t + 1 == rule.steps) ends += square;
          products = mul_add(later, u, products);
        },
        [](Int) {});
    const Members& members = rule.members;
    const double phi = rule.phi;
    const double changes =
        members.sum(2.0 * phi * squares - phi * ends - (1.0 + phi * phi) * products);
    gradient[0] = -members.sum(by_mu);
    gradient[1] = changes / (rule.shock * rule.shock) - phi * double(rule.steps - 1);
    gradient[2] = -0.5 * members.sum(by_spread) / rule.spread;
    return -loglike;
  }
};
