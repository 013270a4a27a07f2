// Prints the rate, in floating-point operations a second, at which one core multiplies and adds.
#include <chrono>
#include <cstdio>

#ifdef __AVX512F__
constexpr int kLanes = 8;
#elif defined(__AVX__)
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif
typedef double Doubles __attribute__((vector_size(8 * kLanes)));

int main(int count, char**) {
  constexpr int kChains = 12, kSteps = 5'000'000;
  const Doubles factor = Doubles{} + 0.5 * count, term = Doubles{} + count;
  Doubles chains[kChains];
  for (int c = 0; c < kChains; ++c) chains[c] = term + double(c);
  double best = 1e9, sum = 0;
  for (int repeat = 0; repeat < 30; ++repeat) {
    const auto began = std::chrono::steady_clock::now();
    for (int step = 0; step < kSteps; ++step) {
#pragma GCC unroll 12
      for (int c = 0; c < kChains; ++c) chains[c] = chains[c] * factor + term;
    }
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
    if (took.count() < best) best = took.count();
  }
  for (int c = 0; c < kChains; ++c) {
    for (int l = 0; l < kLanes; ++l) sum += chains[c][l];
  }
  std::printf("%g\n", 2.0 * kLanes * kChains * kSteps / best);
  return sum > 0 ? 0 : 1;
}
