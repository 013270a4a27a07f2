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
ucontext_t contexts[kMostThreads];
bool finished[kMostThreads];
sigjmp_buf escape;
EmulatedThread* state;
void (*kernel)(void**);
void** kernel_arguments;

// Once a thread has its stack, switches are bare jumps: swapcontext would make a system call.
using Place = void* [5];
Place of_scheduler, of_thread[kMostThreads];
bool started[kMostThreads];

__attribute__((noinline)) void jump(Place to) { __builtin_longjmp(to, 1); }

__attribute__((noinline)) void barrier() {
  if (!__builtin_setjmp(of_thread[state->thread.x])) jump(of_scheduler);
}

__attribute__((noinline)) void resume(unsigned t) {
  if (__builtin_setjmp(of_scheduler)) return;
  if (started[t]) jump(of_thread[t]);
  started[t] = true;
  setcontext(&contexts[t]);
}

void run_thread() {
  kernel(kernel_arguments);
  finished[state->thread.x] = true;
  jump(of_scheduler);
}

Result run_block(unsigned threads, bool reversed) {
  for (unsigned t = 0; t < threads; ++t) {
    getcontext(&contexts[t]);
    contexts[t].uc_stack = {stacks[t], 0, kStackBytes};
    contexts[t].uc_link = nullptr;
    makecontext(&contexts[t], run_thread, 0);
    started[t] = finished[t] = false;
  }
  for (;;) {
    unsigned done = 0;
    for (unsigned turn = 0; turn < threads; ++turn) {
      const unsigned t = state->thread.x = reversed ? threads - 1 - turn : turn;
      resume(t);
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
