// What NVRTC has built in, for the host compiler. It goes before a kernel's unchanged source.
// No header is included, so the source can use nothing that NVRTC lacks.
#pragma once

struct EmulatedIndex {
  unsigned x;
};

// Shared with runtime.cpp, which sets it before each thread runs.
struct EmulatedThread {
  EmulatedIndex thread, block, block_size, grid_size;
  double (*shared)[];
  void (*barrier)();
};

#ifndef EMULATOR_RUNTIME
extern "C" {
EmulatedThread emulated;
}
static double (*emulated_shared()) [] { return emulated.shared; }
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __shared__
#define threadIdx emulated.thread
#define blockIdx emulated.block
#define blockDim emulated.block_size
#define gridDim emulated.grid_size
// Turns the declaration `extern __shared__ double shared_memory[]` into that of the function above.
#define shared_memory (*emulated_shared())

inline void __syncthreads() {
  emulated.barrier();
}
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
inline double fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
inline double fabs(double x) { return __builtin_fabs(x); }
inline double sqrt(double x) { return __builtin_sqrt(x); }
inline double log(double x) { return __builtin_log(x); }
inline double exp(double x) { return __builtin_exp(x); }

// As the driver does: each parameter takes as many bytes as its type has, from what was given.
template <class... Parameters, class... Taken>
void emulated_call(void (*kernel)(Parameters...), void** arguments, Taken... taken) {
  if constexpr (sizeof...(Taken) == sizeof...(Parameters)) {
    kernel(*static_cast<Parameters*>(taken)...);
  } else {
    emulated_call(kernel, arguments + 1, taken..., *arguments);
  }
}

template <class... Parameters>
int emulated_sizes(void (*)(Parameters...), int* sizes) {
  ((*sizes++ = sizeof(Parameters)), ...);
  return sizeof...(Parameters);
}

#define EMULATED_ENTRY(...)                                                          \
  extern "C" void entry(void** arguments) { emulated_call(__VA_ARGS__, arguments); } \
  extern "C" int parameter_sizes(int* sizes) { return emulated_sizes(__VA_ARGS__, sizes); }
#endif
