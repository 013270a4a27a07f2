// What the extension module and the generated per-instruction-set sources share.
// It holds no inline code, so the linker has nothing to merge across instruction sets.
#pragma once

using Int = long long;

// One kernel argument.
union Word {
  void* pointer;
  Int integer;
  double real;
};

// Runs one instance of a kernel on some of the items from `first` on, and returns how many.
using Entry = Int (*)(const Word* words, Int first, Int items, char* scratch, char* scratch_end);

[[noreturn]] void scratch_exhausted();

// Whether this thread should return to Python, so that it can act on Ctrl-C.
bool time_is_up();
