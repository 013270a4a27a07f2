// Points mean + root z, with the log of their density. z is Student's with 2 degrees of freedom,
// which guards the tails, or else normal with deviation `width` about one of J centres, which
// follow the posterior's shape. Each point also gets the log of a uniform, for its test of
// acceptance. mean: (N, Q); root: (N, Q, Q), lower triangular; centres: (K, Q), K = N J; points:
// (R, Q), R = N D; log_density, threshold: (R).
#pragma once

#include "core/gamma.hpp"
#include "core/random.hpp"

constexpr double kStudentShare = 0.3;

GPUTS_FN void propose(const ProposeArgs& a, const Index& item, Scratch scratch) {
  const Draw draw(a, item);
  const Int centres = a.K / a.N;
  const FourNumbers u = draw.stream.uniforms(0);
  const Mask is_student = u[0] < kStudentShare;
  const Real place = maximum(u[0] - kStudentShare, 0.0) * (double(centres) / (1 - kStudentShare));
  Index first = {}, chosen = {};
  GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) {
    set_lane(first, l, lane_of(draw.row, l) * centres);
    set_lane(chosen, l, lane_of(first, l) + smaller(Int(lane_of(place, l)), centres - 1));
  }
  const Real stretch = select(is_student, sqrt(-1.0 / log(u[1])), a.width);
  const Span<Real> z = scratch.take<Real>(a.Q + 3);
  GPUTS_ROLLED for (Int j = 0; j < a.Q; j += 4) {
    const FourNumbers normals = draw.stream.normals(1 + j / 4);
    GPUTS_UNROLL for (int i = 0; i < 4; ++i) z[j + i] = normals[i];
  }
  Real squares = 0.0;
  LogProduct<4> determinant;
  const Row<const double> root = a.root[draw.row];
  GPUTS_ROLLED for (Int i = 0; i < a.Q; ++i) {
    z[i] = mul_add(stretch, z[i], select(is_student, 0.0, a.centres[chosen][i]));
    squares = mul_add(z[i], z[i], squares);
    Real point = 0.0;
    GPUTS_ROLLED for (Int j = 0; j <= i; ++j) point = mul_add(root[i * a.Q + j], z[j], point);
    a.points[item].set(i, a.mean[draw.row][i] + point);
    determinant.multiply(root[i * a.Q + i]);
  }

  const double half = 0.5 * double(a.Q);
  const Real of_student = log_gamma(Real(1.0 + half)) - half * log(Real(2.0 * kPi)) -
                          (1.0 + half) * log(mul_add(0.5, squares, 1.0));
  const Real offset = -half * (kLogTwoPi + 2.0 * log(Real(a.width))) - of_student;
  const Row<const double> all_centres = a.centres[first];
  Real of_normals = 0.0;
  GPUTS_ROLLED for (Int c = 0; c < centres; ++c) {
    Real apart = 0.0;
    GPUTS_ROLLED for (Int j = 0; j < a.Q; ++j) {
      const Real difference = z[j] - all_centres[c * a.Q + j];
      apart = mul_add(difference, difference, apart);
    }
    of_normals += exp(mul_sub(apart, 0.5 / (a.width * a.width), offset));
  }
  const Real ratio = mul_add(of_normals, (1 - kStudentShare) / double(centres), kStudentShare);
  a.log_density[item].set(0, of_student + log(ratio) - determinant.total());
  a.threshold[item].set(0, log(u[3]));
}
