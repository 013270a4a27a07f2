// Loops whose length an instance of a kernel may know when it is compiled.
#pragma once

#include "core/real.hpp"

// Calls body(j) for j below a count, which is known to be kCount unless that is 0.
template <int kCount, class Body>
GPUTS_FN void for_each(Int count, Body body) {
  if constexpr (kCount > 0) {
    GPUTS_UNROLL for (int j = 0; j < kCount; ++j) body(j);
  } else {
    GPUTS_ROLLED for (Int j = 0; j < count; ++j) body(j);
  }
}
