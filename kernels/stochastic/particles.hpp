// A particle filter's log-likelihood for the model of stochastic/model.hpp.
// y: (N, T); params: (N, 3), mu, phi and sigma; length, series, loglike: (N).
#pragma once

#include "core/particles.hpp"
#include "stochastic/model.hpp"

GPUTS_FN void sv_particles(const SvParticlesArgs& a, Int n, Team team) {
  const double* y = &a.y.at(n);
  const Int steps = a.length.at(n);
  const double phi = a.params.at(n, 1), sigma = a.params.at(n, 2);
  const VolatilityModel model{a.params.at(n, 0), phi, sigma, sigma / sqrt(1.0 - phi * phi),
                              Squares(y, steps, 1.0).floor};
  const Stream stream{{Word64(a.key), Word64(a.second_key)},
                      Word64(a.purpose),
                      {},
                      index_of(double(a.series.at(n)))};
  const double loglike = particle_loglike(team, model, y, steps, a.particles, stream);
  if (team.rank == 0) a.loglike.at(n) = loglike;
}
