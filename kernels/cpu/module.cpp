// The extension module: finds the usable instruction sets and runs kernels without the GIL.
// Arguments arrive already checked against the kernel's declaration.
#include <nanobind/nanobind.h>

#if defined(__linux__)
#include <sys/mman.h>
#endif
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#include <chrono>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <vector>

#include "cpu/entry.hpp"
#include "registry.inc"

namespace nb = nanobind;

void scratch_exhausted() { throw std::logic_error("a kernel took more scratch than it declares"); }

static thread_local std::chrono::steady_clock::time_point deadline;

bool time_is_up() { return std::chrono::steady_clock::now() >= deadline; }

namespace {

// Control returns to Python this often, so that it can act on Ctrl-C.
constexpr std::chrono::milliseconds kTimeSlice{50};
constexpr std::uintptr_t kAlignment = 64;

// Covariances that decay geometrically pass through the subnormal numbers, below 2e-308, which many
// x86 processors handle a hundred times more slowly. Within a kernel they count as zero.
struct FlushSubnormals {
#if defined(__x86_64__)
  const unsigned before = _mm_getcsr();
  FlushSubnormals() { _mm_setcsr(before | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(before); }
#endif
};

Word to_word(nb::handle value) {
  Word word;
  if (PyLong_Check(value.ptr())) {
    word.integer = nb::cast<Int>(value);
  } else if (PyFloat_Check(value.ptr())) {
    word.real = nb::cast<double>(value);
  } else {
    Py_buffer view;
    if (PyObject_GetBuffer(value.ptr(), &view, PyBUF_C_CONTIGUOUS) != 0) throw nb::python_error();
    word.pointer = view.buf;  // The caller's list keeps the array alive.
    PyBuffer_Release(&view);
  }
  return word;
}

// A block too large for the allocator to keep is faulted in afresh at each launch.
void prefer_huge_pages([[maybe_unused]] char* block, [[maybe_unused]] Int bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr std::uintptr_t kHugePage = 1 << 21;
  if (bytes < Int(8 * kHugePage)) return;
  const std::uintptr_t skipped = -reinterpret_cast<std::uintptr_t>(block) % kHugePage;
  madvise(block + skipped, bytes - skipped, MADV_HUGEPAGE);
#endif
}

Int run(int instruction_set, int kernel, int instance, nb::list arguments, Int first, Int items,
        Int scratch_bytes) {
  const Entry entry = kInstructionSets[instruction_set].kernels[kernel][instance];
  std::vector<Word> words;
  for (nb::handle value : arguments) words.push_back(to_word(value));

  nb::gil_scoped_release unlocked;
  [[maybe_unused]] const FlushSubnormals flush;
  const std::unique_ptr<char[]> memory(new char[scratch_bytes + kAlignment]);
  char* scratch = memory.get() + (-reinterpret_cast<std::uintptr_t>(memory.get()) % kAlignment);
  prefer_huge_pages(scratch, scratch_bytes);
  deadline = std::chrono::steady_clock::now() + kTimeSlice;
  do {
    first += entry(words.data(), first, items, scratch, scratch + scratch_bytes);
  } while (first < items && !time_is_up());
  return first;
}

nb::list instruction_sets() {
  nb::list sets;
  for (const auto& set : kInstructionSets) {
    sets.append(nb::make_tuple(set.name, set.lanes, set.supported()));
  }
  return sets;
}

}  // namespace

NB_MODULE(_native, module) {
  module.attr("declarations_digest") = kDeclarationsDigest;
  module.def("instruction_sets", &instruction_sets, "(name, lanes, usable here), widest first.");
  module.def("run", &run, "Run items from `first` for one time slice; return the next item.");
}
