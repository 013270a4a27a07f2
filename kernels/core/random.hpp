// Random numbers from Philox 4x64-10 (Salmon and others 2011), which is NumPy's Philox. Each block
// of four is a function of the seed and of a counter: the block's number, the draw's, the series'
// and a purpose. So a number needs no state, and is the same wherever and whenever it is computed.
#pragma once

#include "core/circle.hpp"

struct FourNumbers {
  Real entries[4];

  GPUTS_FN Real operator[](int j) const { return entries[j]; }
};

// Two independent standard normals from two uniforms, by Box and Muller's transform.
GPUTS_FN Rotation normal_pair(Real first, Real second) {
  const Real radius = sqrt(-2.0 * log(first));
  const Rotation angle = rotation_by(second);
  return {radius * angle.cosine, radius * angle.sine};
}

struct Stream {
  Word64 key[2], purpose;
  Index draw, series;

  // Each is the middle of one of 2^52 equal parts of the unit interval.
  GPUTS_FN FourNumbers uniforms(Int block) const {
    constexpr Word64 kFirst = 0xD2E7470EE14C6C93, kSecond = 0xCA5A826395121157;
    FourNumbers found = {};
    GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) {
      Word64 words[4] = {Word64(block), Word64(lane_of(draw, l)), Word64(lane_of(series, l)),
                         purpose};
      GPUTS_UNROLL for (Word64 round = 0; round < 10; ++round) {
        const Word64 first = words[0], second = words[2];
        words[0] = high_product(kSecond, second) ^ words[1] ^ (key[0] + round * 0x9E3779B97F4A7C15);
        words[1] = kSecond * second;
        words[2] = high_product(kFirst, first) ^ words[3] ^ (key[1] + round * 0xBB67AE8584CAA73B);
        words[3] = kFirst * first;
      }
      GPUTS_UNROLL for (int j = 0; j < 4; ++j)
          set_lane(found.entries[j], l, double(Int(words[j] >> 12)));
    }
    GPUTS_UNROLL for (int j = 0; j < 4; ++j) found.entries[j] = (found[j] + 0.5) * 0x1p-52;
    return found;
  }

  GPUTS_FN FourNumbers normals(Int block) const {
    const FourNumbers u = uniforms(block);
    const Rotation first = normal_pair(u[0], u[1]), second = normal_pair(u[2], u[3]);
    return {{first.cosine, first.sine, second.cosine, second.sine}};
  }
};

// A kernel's items are D draws for each of its rows in turn. Row n has those of series(n), which
// are numbered from first(n).
struct Draw {
  Index row;
  Stream stream;

  template <class Args>
  GPUTS_FN Draw(const Args& a, const Index& item)
      : row{}, stream{{Word64(a.key), Word64(a.second_key)}, Word64(a.purpose), {}, {}} {
    GPUTS_UNROLL for (int l = 0; l < kLanes; ++l) {
      const Int own = lane_of(item, l) / a.D;
      set_lane(row, l, own);
      set_lane(stream.series, l, a.series.at(own));
      set_lane(stream.draw, l, a.first.at(own) + lane_of(item, l) - own * a.D);
    }
  }
};
