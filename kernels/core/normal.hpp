// The standard normal's density and distribution function, to about 14 digits in either tail.
#pragma once

#include "core/real.hpp"

constexpr double kNormalPeak = 0.3989422804014327;

struct NormalAt {
  Real density, below;
};

// The tail beyond x >= 0 is exp(-x^2 / 2) g(t) / (x + 5), for t = (x - 5) / (x + 5). The polynomial
// g interpolates that identity at the 21 Chebyshev points of t.
GPUTS_FN NormalAt normal_at(Real z) {
  constexpr double kTerms[] = {
      4.0220618974194424e-09,  -2.1071993517860977e-09, -5.261433231973988e-08,
      2.8641636383635213e-08,  4.1034190241121615e-07,  -3.211861445464395e-07,
      -2.7467631253715456e-06, 3.969592524488876e-06,   1.6667443487531622e-05,
      -4.975736456267914e-05,  -5.9370425184640665e-05, 0.0005448973747335278,
      -0.0007978706547228447,  -0.0029933764507055435,  0.02079506697189401,
      -0.06911863873979271,    0.16502036615836624,     -0.31353315666969156,
      0.49530561597030376,     -0.6653825028900797,     0.7691930497500614};
  const Real inverse = 1.0 / (fabs(z) + 5.0);
  const Real t = mul_sub(10.0, inverse, 1.0);
  Real series = kTerms[0];
  GPUTS_UNROLL for (int j = 1; j < 21; ++j) series = mul_add(series, t, kTerms[j]);
  const Real bell = exp(-0.5 * z * z);
  const Real tail = bell * series * inverse;
  return {kNormalPeak * bell, select(z < 0.0, tail, 1.0 - tail)};
}
