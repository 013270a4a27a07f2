// Runs a grid on the host. Each thread of a block is a coroutine that runs until its next barrier,
// so a thread sees none of the work of those after it: a missing barrier changes the result.
#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <ucontext.h>

#include <vector>

#define EMULATOR_RUNTIME
#include "prelude.hpp"

namespace {

enum Result { kDone, kBadAccess, kDivergentBarrier };
constexpr unsigned kMostThreads = 1024, kStackBytes = 1 << 16;

alignas(64) char stacks[kMostThreads][kStackBytes], signal_stack[kStackBytes];
ucontext_t scheduler, contexts[kMostThreads];
bool finished[kMostThreads];
sigjmp_buf escape;
EmulatedThread* state;
void (*kernel)(void**);
void** kernel_arguments;

void barrier() { swapcontext(&contexts[state->thread.x], &scheduler); }

void run_thread() {
  kernel(kernel_arguments);
  finished[state->thread.x] = true;
}

Result run_block(unsigned threads, bool reversed) {
  for (unsigned t = 0; t < threads; ++t) {
    getcontext(&contexts[t]);
    contexts[t].uc_stack = {stacks[t], 0, kStackBytes};
    contexts[t].uc_link = &scheduler;
    makecontext(&contexts[t], run_thread, 0);
    finished[t] = false;
  }
  for (;;) {
    unsigned done = 0;
    for (unsigned turn = 0; turn < threads; ++turn) {
      const unsigned t = state->thread.x = reversed ? threads - 1 - turn : turn;
      swapcontext(&scheduler, &contexts[t]);
      done += finished[t];
    }
    if (done) return done == threads ? kDone : kDivergentBarrier;
  }
}

Result run_grid(unsigned blocks, unsigned threads, char* shared, long bytes, bool reversed) {
  for (unsigned turn = 0; turn < blocks; ++turn) {
    state->block.x = reversed ? blocks - 1 - turn : turn;
    memset(shared, 0xff, bytes);  // NaN
    if (const Result result = run_block(threads, reversed)) return result;
  }
  return kDone;
}

}  // namespace

extern "C" int launch(void (*entry)(void**), EmulatedThread* emulated, void** arguments,
                      unsigned blocks, unsigned threads, char* shared, long bytes, int reversed) {
  kernel = entry;
  kernel_arguments = arguments;
  state = emulated;
  *state = {{0}, {0}, {threads}, {blocks}, reinterpret_cast<double (*)[]>(shared), barrier};

  // Buffers lie against pages that cannot be touched, so an access out of bounds is a signal.
  stack_t own_stack{signal_stack, 0, kStackBytes}, old_stack;
  struct sigaction action = {}, old_action;
  action.sa_handler = [](int) { siglongjmp(escape, 1); };
  action.sa_flags = SA_ONSTACK;
  sigaltstack(&own_stack, &old_stack);
  sigaction(SIGSEGV, &action, &old_action);
  const Result result =
      sigsetjmp(escape, 1) ? kBadAccess : run_grid(blocks, threads, shared, bytes, reversed);
  sigaction(SIGSEGV, &old_action, nullptr);
  sigaltstack(&old_stack, nullptr);
  return result;
}
