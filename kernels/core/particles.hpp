// The bootstrap particle filter, for any model of one hidden number. A team shares the particles of
// one series. The likelihood that it gives is unbiased, though its logarithm is not.
//
// A model has three methods, over several strips of particles at once:
//   first(noise)             a draw of the first state, from a standard normal;
//   next(state, noise)       a draw of the state that follows;
//   log_density(y, state)    that of a value.
// The noise comes in opposite pairs. Particles are resampled, systematically, only when the
// variance of their log weights exceeds log 2, which would halve the effective number of lognormal
// weights. So most steps need no weight itself. A missing value moves them on and weighs nothing.
#pragma once

#include "core/members.hpp"
#include "core/random.hpp"
#include "core/several.hpp"

// One block of the generator moves this many particles, which lie a group's number apart. The
// groups are whole strips on any processor, and the slots past the last particle have no weight.
constexpr Int kParticlesABlock = 16, kWidestStrip = 8;
constexpr int kUsualCopies = 4;
constexpr double kMostLogVariance = 0.6931471805599453;

GPUTS_FN Several load_several(const double* first) {
  return Several::of([&](int j) { return load_strip(first + j * kStrip); });
}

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

  // Calls body(first) for each of this member's runs of several strips.
  template <class Body>
  GPUTS_FN void for_each_run(Body body) const {
    GPUTS_ROLLED for (Int j = members.first * Several::kCount; j < slots;
                      j += members.count * Several::kCount) body(j);
  }

  GPUTS_FN void weigh_equally() const {
    members.for_each_strip(slots, [&](Int j) {
      store_strip(log_weight + j, select(positions_from(j) < double(count), 0.0, -infinity()));
    });
  }

  // Fills `weight` with the noise of step t. A uniform's leading bits give a radius, and its
  // trailing ones an angle.
  GPUTS_FN void draw_noise(Stream stream, Int t) const {
    double* const first = weight;
    const Int apart = groups;
    members.for_each_strip(groups, [&](Int group) GPUTS_INLINE {
      stream.draw = index_of(positions_from(group + 1));
      const FourNumbers uniforms = stream.uniforms(t);
      GPUTS_UNROLL for (int j = 0; j < 4; ++j) {
        const Rotation pair = normal_pair(uniforms[j], uniforms[j] * 0x1p26);
        const Real x = pair.cosine, y = pair.sine;
        double* const noise = first + 4 * j * apart + group;
        store_strip(noise, x);
        store_strip(noise + apart, -x);
        store_strip(noise + 2 * apart, y);
        store_strip(noise + 3 * apart, -y);
      }
    });
    members.team.sync();
  }

  // Fills `weight` with the weights over the largest, and returns the logarithm of their mean.
  GPUTS_FN double weigh() const {
    Real highest = -infinity(), sums = 0.0;
    for_each_run([&](Int first) GPUTS_INLINE {
      GPUTS_UNROLL for (int j = 0; j < Several::kCount; ++j) highest =
          maximum(highest, load_strip(log_weight + first + j * kStrip));
    });
    const double peak = members.largest(highest);
    for_each_run([&](Int first) GPUTS_INLINE {
      const Several found = exp(load_several(log_weight + first) - peak);
      GPUTS_UNROLL for (int j = 0; j < Several::kCount; ++j) {
        store_strip(weight + first + j * kStrip, found.parts[j]);
        sums += found.parts[j];
      }
    });
    return peak + log(members.sum(sums) / double(count));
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
    const double share = double(count) / whole;
    const auto places_up_to = [&](double sum) { return smaller(Int(sum * share + offset), count); };
    const Int limit = places_up_to(before + own);
    // Each is first copied to a few places, wanted or not, which spares most mispredicted branches.
    // Those that follow then write over the surplus.
    for (Int i = begin, place = places_up_to(before); place < limit; ++i) {
      const Int last = places_up_to(before + weight[i]);
      const double value = state[i];
      GPUTS_UNROLL for (int j = 0; j < kUsualCopies; ++j) spare[smaller(place + j, limit - 1)] =
          value;
      for (place += kUsualCopies; place < last; ++place) spare[place] = value;
      place = last;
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
  double loglike = 0.0;
  GPUTS_ROLLED for (Int t = 0; t < steps; ++t) {
    const double value = y[t];
    cloud.draw_noise(stream, t);
    Real sums = 0.0, squares = 0.0;
    cloud.for_each_run([&](Int first) GPUTS_INLINE {
      double *const states = cloud.state + first, *const logs = cloud.log_weight + first;
      const Several noise = load_several(cloud.weight + first);
      const Several state = t ? model.next(load_several(states), noise) : model.first(noise);
      GPUTS_UNROLL for (int j = 0; j < Several::kCount; ++j)
          store_strip(states + j * kStrip, state.parts[j]);
      const Several gain = value == value ? model.log_density(value, state) : Several(0.0);
      GPUTS_UNROLL for (int j = 0; j < Several::kCount; ++j) {
        const Real log_weight = load_strip(logs + j * kStrip) + gain.parts[j];
        const Real counted = select(log_weight > -infinity(), log_weight, 0.0);
        store_strip(logs + j * kStrip, log_weight);
        sums += counted;
        squares = mul_add(counted, counted, squares);
      }
    });
    const double mean = members.sum(sums) / double(count);
    if (members.sum(squares) / double(count) - mean * mean > kMostLogVariance) {
      loglike += cloud.weigh();
      cloud.resample(first_of(stream.uniforms(t)[0]));
    }
  }
  return loglike + cloud.weigh();
}
