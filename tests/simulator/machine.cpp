// Runs a grid, one thread at a time. It checks every access to memory, and counts if asked to.
#include "machine.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <unordered_map>
#include <vector>

// device.py mirrors these two.
struct Counts {
  u64 instructions, float64, local_bytes;  // Summed over threads.
  u64 issues, float64_issues;              // A warp issues a block as often as its busiest lane.
  u64 longest_warp;                        // In issues.
  u64 loaded, stored;                      // Bytes of global memory that threads asked for.
  u64 sectors, used_bytes;  // 32-byte pieces that warps moved, and the bytes wanted of them.
};
struct Launch {
  Program* program;
  void (*kernel)(u8**);
  u8** arguments;
  u32 grid[3], block[3];
  u32 dynamic_bytes, device;
  u32 is_strict;  // Whether races and skipped barriers are faults.
  u32 is_counted;
  Counts counts;
};

// Saves the registers that a call must keep, and goes on with another stack.
extern "C" void switch_stack(void** from, void* to);
asm(R"(
  .text
switch_stack:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret
)");

namespace {

constexpr u32 kWarp = 32, kMostThreads = 1024, kSector = 32, kWord = 8, kSavedRegisters = 6;
constexpr u64 kDevices = 2, kDeviceBytes = 1UL << 34, kStackBytes = 1 << 19;
constexpr u64 kSharedWindow = 1 << 24;

template <class T>
T* reserve(u64 count) {
  return static_cast<T*>(mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
}

// Who last touched a word. An epoch begins with each block of threads, and at each barrier.
struct History {
  u32 write_epoch, read_epoch;
  u16 writer, reader;
};
constexpr u16 kSeveralThreads = 0xFFFF;

u8* const heap = reserve<u8>(kDevices * kDeviceBytes);
u8* const valid_bytes = reserve<u8>(kDevices * kDeviceBytes / kWord);  // Of each word.
History* const heap_history = reserve<History>(kDevices * kDeviceBytes / kWord);
History* const shared_history = reserve<History>(kSharedWindow / kWord);
u8* const stacks = reserve<u8>(kMostThreads * kStackBytes);

Machine machine;
Launch* launch;
const char* fault;
u32 threads, epoch, launch_epoch, block_epoch;

// Turns.

void *scheduler, *paused[kMostThreads];
u32 stack_in_use, living, waiting, turns_without_progress;
struct Warp {
  u32 living, waiting, round, offered[kWarp];
} warps[kMostThreads / kWarp];

void pause() { switch_stack(&paused[stack_in_use], scheduler); }

void fail(const char* why) {
  fault = why;
  pause();  // For good.
}

void sync_block() {
  const u32 arrival = epoch;
  ++waiting;
  turns_without_progress = 0;
  while (epoch == arrival && waiting < living) pause();
  if (epoch == arrival) {
    if (launch->is_strict && waiting < threads) fail("a barrier that some threads skipped");
    waiting = 0;
    ++epoch;
  }
}

void sync_warp(u32 lanes) {
  Warp& warp = warps[machine.thread / kWarp];
  const u32 arrival = warp.round;
  warp.waiting |= 1U << machine.thread % kWarp;
  turns_without_progress = 0;
  while (warp.round == arrival && (lanes & warp.living & ~warp.waiting)) pause();
  if (warp.round == arrival) {
    warp.waiting = 0;
    ++warp.round;
  }
}

// The value of another lane, and in the upper word whether that lane was within the limits.
u64 shuffle(Shuffle mode, u32 value, u32 offset, u32 limits, u32 lanes) {
  u32* offered = warps[machine.thread / kWarp].offered;
  const int lane = machine.thread % kWarp, by = offset % kWarp, segment = (limits >> 8) % kWarp;
  const int edge = (lane & segment) | (limits % kWarp & ~segment);
  const int others[] = {lane - by, lane + by, lane ^ by, (lane & segment) | (by & ~segment)};
  const bool is_within = mode == UP ? others[mode] >= edge : others[mode] <= edge;
  offered[lane] = value;
  sync_warp(lanes);
  const u32 taken = offered[is_within ? others[mode] : lane];
  sync_warp(lanes);
  return u64(is_within) << 32 | taken;
}

// Memory.

// Two threads race if they touch one word, one of them writes, and no barrier lies between.
// Nothing orders different blocks, but they share no word of shared memory.
void watch(History& word, Action action, u32 first_epoch) {
  auto is_of_other_block = [&](u32 at) { return first_epoch <= at && at < block_epoch; };
  auto clashes = [&](u32 at, u16 who) {
    return is_of_other_block(at) || (at == epoch && who != machine.thread);
  };
  if (clashes(word.write_epoch, word.writer) ||
      (action == WRITE && clashes(word.read_epoch, word.reader))) {
    fail("a race: two threads touch one word with no barrier between them");
  }
  if (action == WRITE) {
    word.write_epoch = epoch;
    word.writer = machine.thread;
  } else if (!is_of_other_block(word.read_epoch)) {
    word.reader = clashes(word.read_epoch, word.reader) ? kSeveralThreads : machine.thread;
    word.read_epoch = epoch;
  }
}

// The lanes of a warp share a request when each is at one instruction for the same time.
std::vector<u32> site_visits;
std::unordered_map<u64, u32> bytes_of_sector;

void count(u32 site, u64 offset, u32 size, Action action) {
  (action == READ ? launch->counts.loaded : launch->counts.stored) += size;
  const u32 visit = site_visits[u64(machine.thread) * launch->program->sites + site]++;
  u64 request = offset / kSector;
  for (u64 part : {site, visit, machine.thread / kWarp}) {
    request = (request ^ request >> 29) * 0xBF58476D1CE4E5B9UL + part;
  }
  bytes_of_sector[request] |= u32((1UL << size) - 1) << offset % kSector;
}

void count_sectors() {
  launch->counts.sectors += bytes_of_sector.size();
  for (auto [request, bytes] : bytes_of_sector) {
    launch->counts.used_bytes += __builtin_popcount(bytes);
  }
  bytes_of_sector.clear();
}

void* access(u32 site, u64 address, u32 size, Action action) {
  const char* out_of_bounds = action == READ ? "a read out of bounds" : "a write out of bounds";
  const u32 watched_words = launch->is_strict && action != ATOMIC ? size / kWord : 0;
  if (address & (size - 1)) fail("a misaligned access");
  if (const u64 at = address - u64(heap); at < kDevices * kDeviceBytes) {
    const u64 last = at + size - 1;
    if (last % kWord >= valid_bytes[last / kWord]) fail(out_of_bounds);
    if (at / kDeviceBytes != launch->device) fail("an access to another device's memory");
    for (u32 j = 0; j < watched_words; ++j) {
      watch(heap_history[at / kWord + j], action, launch_epoch);
    }
    if (launch->is_counted) count(site, at, size, action);
  } else if (const u64 at = address - u64(machine.shared); at < kSharedWindow) {
    if (at + size > launch->program->shared_bytes + launch->dynamic_bytes) fail(out_of_bounds);
    for (u32 j = 0; j < watched_words; ++j) {
      watch(shared_history[at / kWord + j], action, block_epoch);
    }
  } else if (address - u64(stacks + stack_in_use * kStackBytes) < kStackBytes) {
    launch->counts.local_bytes += size;
  } else if (address - u64(launch->program->data) >= launch->program->data_bytes) {
    fail(out_of_bounds);
  }
  return reinterpret_cast<void*>(address);
}

// Blocks.

std::vector<u32> block_visits;

void become(u32 thread) {
  machine.thread = thread;
  machine.tid[0] = thread % machine.ntid[0];
  machine.tid[1] = thread / machine.ntid[0] % machine.ntid[1];
  machine.tid[2] = thread / machine.ntid[0] / machine.ntid[1];
  machine.visits = &block_visits[launch->is_counted ? thread * launch->program->block_count : 0];
}

void prepare_stack(u32 number, void (*body)()) {
  void** top = reinterpret_cast<void**>(stacks + (number + 1) * kStackBytes) - 2;
  *top = reinterpret_cast<void*>(body);
  paused[number] = top - kSavedRegisters;
}

void resume(u32 number) {
  stack_in_use = number;
  switch_stack(&scheduler, paused[number]);
}

void run_one_after_another() {
  prepare_stack(0, [] {
    for (u32 thread = 0; thread < threads; ++thread) {
      become(thread);
      launch->kernel(launch->arguments);
      if (launch->is_counted && thread % kWarp == kWarp - 1) count_sectors();
    }
    pause();
  });
  resume(0);
}

void run_in_turns() {
  living = threads;
  waiting = turns_without_progress = 0;
  std::fill_n(warps, (threads + kWarp - 1) / kWarp, Warp{});
  for (u32 thread = 0; thread < threads; ++thread) {
    warps[thread / kWarp].living |= 1U << thread % kWarp;
    prepare_stack(thread, [] {
      launch->kernel(launch->arguments);
      warps[machine.thread / kWarp].living &= ~(1U << machine.thread % kWarp);
      --living;
      turns_without_progress = 0;
      pause();
    });
  }
  for (u32 thread = 0; living && !fault; thread = thread + 1 < threads ? thread + 1 : 0) {
    if (!(warps[thread / kWarp].living >> thread % kWarp & 1)) continue;
    become(thread);
    resume(thread);
    if (++turns_without_progress > 2 * threads) fault = "threads that wait for each other for ever";
  }
}

void count_instructions() {
  const Program& program = *launch->program;
  Counts& counts = launch->counts;
  for (u32 first = 0; first < threads; first += kWarp) {
    u64 issues = 0;
    for (u32 b = 0; b < program.block_count; ++b) {
      u64 sum = 0, most = 0;
      for (u32 thread = first; thread < std::min(first + kWarp, threads); ++thread) {
        const u64 visits = block_visits[thread * program.block_count + b];
        sum += visits;
        most = std::max(most, visits);
      }
      counts.instructions += sum * program.blocks[b].instructions;
      counts.float64 += sum * program.blocks[b].float64;
      counts.local_bytes += sum * program.blocks[b].local_bytes;
      counts.float64_issues += most * program.blocks[b].float64;
      issues += most * program.blocks[b].instructions;
    }
    counts.issues += issues;
    counts.longest_warp = std::max(counts.longest_warp, issues);
  }
}

void run_block() {
  const Program& program = *launch->program;
  block_epoch = ++epoch;
  std::memset(machine.shared, POISON, program.shared_bytes + launch->dynamic_bytes);
  block_visits.assign(u64(launch->is_counted ? threads : 1) * program.block_count, 0);
  if (launch->is_counted) site_visits.assign(u64(threads) * program.sites, 0);
  program.takes_turns ? run_in_turns() : run_one_after_another();
  if (launch->is_counted) {
    count_sectors();
    count_instructions();
  }
}

}  // namespace

// Returns what went wrong, or null.
extern "C" const char* run(Launch* given) {
  static u8* const shared = reserve<u8>(kSharedWindow);
  launch = given;
  launch->program->machine = &machine;
  machine.shared = shared;
  machine.access = access;
  machine.sync_block = sync_block;
  machine.sync_warp = sync_warp;
  machine.shuffle = shuffle;
  machine.trap = [] { fail("a trap"); };
  std::copy_n(launch->grid, 3, machine.nctaid);
  std::copy_n(launch->block, 3, machine.ntid);
  threads = launch->block[0] * launch->block[1] * launch->block[2];
  launch_epoch = ++epoch;
  fault = nullptr;
  u32* at = machine.ctaid;
  for (at[2] = 0; at[2] < launch->grid[2]; ++at[2]) {
    for (at[1] = 0; at[1] < launch->grid[1]; ++at[1]) {
      for (at[0] = 0; at[0] < launch->grid[0] && !fault; ++at[0]) run_block();
    }
  }
  return fault;
}

// Where a device's memory begins. That of the one after the last is where all of it ends.
extern "C" u8* memory_of(u64 device) { return heap + device * kDeviceBytes; }

// Poisons `size` bytes and lets kernels touch them, but not the rest of `room`.
extern "C" void open_memory(u8* first, u64 size, u64 room) {
  u8* valid = valid_bytes + (first - heap) / kWord;
  std::memset(valid, 0, room / kWord);
  std::memset(valid, kWord, size / kWord);
  if (size % kWord) valid[size / kWord] = size % kWord;
  std::memset(first, POISON, size);
}

// What every call of a library becomes once Python is shutting down.
extern "C" int do_nothing() { return 0; }
