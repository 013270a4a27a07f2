// The bootstrap particle filter, for any model of one hidden number. A team shares the particles of
// one series. The likelihood that it gives is unbiased, though its logarithm is not.
//
// A model has three methods, over strips of particles:
//   first(noise)             a draw of the first state, from a standard normal;
//   next(state, noise)       a draw of the state that follows;
//   log_density(y, state)    that of a value.
// The noise comes in opposite pairs. Particles are resampled, systematically, only when their
// effective number falls below half. A missing value moves them on and weighs nothing.
#pragma once

#include "core/members.hpp"
#include "core/random.hpp"

// One block of the generator moves this many particles, which lie a group's number apart. The
// groups are whole strips on any processor, and the slots past the last particle have no weight.
constexpr Int kParticlesABlock = 16, kWidestStrip = 8;

struct Particles {
  const Members members;
  const Int count, groups, slots;
  double *state, *spare, *log_weight, *weight;

  GPUTS_FN Particles(Team& team, Int wanted)
      : members(team),
        count(wanted),
        groups(round_up(wanted, kParticlesABlock * kWidestStrip) / kParticlesABlock),
        slots(groups * kParticlesABlock),
        state(team.take(slots)),
        spare(team.take(slots)),
        log_weight(team.take(slots)),
        weight(team.take(slots)) {
    members.for_each_strip(slots, [&](Int j) {
      store_strip(state + j, 0.0);
      store_strip(spare + j, 0.0);
    });
    weigh_equally();
  }

  GPUTS_FN void weigh_equally() const {
    members.for_each_strip(slots, [&](Int j) {
      store_strip(log_weight + j, select(positions_from(j) < double(count), 0.0, -infinity()));
    });
  }

  // Fills `weight` with the noise of step t. A uniform's leading bits give a radius, and its
  // trailing ones an angle.
  GPUTS_FN void draw_noise(Stream stream, Int t) const {
    members.for_each_strip(groups, [&](Int group) {
      stream.draw = index_of(positions_from(group + 1));
      const FourNumbers uniforms = stream.uniforms(t);
      GPUTS_UNROLL for (int j = 0; j < 4; ++j) {
        const Rotation pair = normal_pair(uniforms[j], uniforms[j] * 0x1p26);
        double* const noise = weight + 4 * j * groups + group;
        store_strip(noise, pair.cosine);
        store_strip(noise + groups, -pair.cosine);
        store_strip(noise + 2 * groups, pair.sine);
        store_strip(noise + 3 * groups, -pair.sine);
      }
    });
    members.team.sync();
  }

  // Each thread takes a run of the particles, and copies each to the places that fall to it.
  GPUTS_FN void resample(double offset) {
    const Team& team = members.team;
    const Int run = (count + team.size - 1) / team.size;
    const Int begin = smaller(team.rank * run, count), end = smaller(begin + run, count);
    double own = 0.0;
    for (Int i = begin; i < end; ++i) weight[i] = own += weight[i];
    members.room[team.rank] = own;
    team.sync();
    double before = 0.0, whole = 0.0;
    GPUTS_ROLLED for (Int rank = 0; rank < team.size; ++rank) {
      if (rank == team.rank) before = whole;
      whole += members.room[rank];
    }
    const auto places_up_to = [&](double sum) {
      return smaller(Int(sum / whole * double(count) + offset), count);
    };
    for (Int i = begin, place = places_up_to(before); i < end; ++i) {
      for (const Int last = places_up_to(before + weight[i]); place < last; ++place)
        spare[place] = state[i];
    }
    double* const old = state;
    state = spare;
    spare = old;
    weigh_equally();
    team.sync();
  }
};

// Returns the estimate of the log-likelihood of `steps` values. Draw 0 of the stream sets the
// resampling, and the later ones the groups' noise.
template <class Model>
GPUTS_FN double particle_loglike(Team& team, const Model& model, const double* y, Int steps,
                                 Int count, const Stream& stream) {
  Particles cloud(team, count);
  const Members& members = cloud.members;
  double loglike = 0.0,
         log_mean = 0.0;  // The second is that of the weights since the last resampling.
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
    const double value = y[t];
    cloud.draw_noise(stream, t);
    Real highest = -infinity();
    members.for_each_strip(cloud.slots, [&](Int j) {
      const Real noise = load_strip(cloud.weight + j);
      const Real state = t ? model.next(load_strip(cloud.state + j), noise) : model.first(noise);
      Real log_weight = load_strip(cloud.log_weight + j);
      if (value == value) log_weight += model.log_density(value, state);
      store_strip(cloud.state + j, state);
      store_strip(cloud.log_weight + j, log_weight);
      highest = maximum(highest, log_weight);
    });
    const double peak = members.largest(highest);
    Real sums = 0.0, squares = 0.0;
    members.for_each_strip(cloud.slots, [&](Int j) {
      const Real weight = exp(load_strip(cloud.log_weight + j) - peak);
      store_strip(cloud.weight + j, weight);
      sums += weight;
      squares = mul_add(weight, weight, squares);
    });
    const double sum = members.sum(sums);
    log_mean = peak + log(sum / double(count));
    if (2.0 * sum * sum < double(count) * members.sum(squares)) {
      cloud.resample(first_of(stream.uniforms(t)[0]));
      loglike += log_mean;
      log_mean = 0.0;
    }
  }
  return loglike + log_mean;
}
