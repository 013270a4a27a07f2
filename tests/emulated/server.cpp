// Stands in for the extension module where there is no Python, as on an emulated processor.
// A request on standard input names a kernel and carries its arguments. The reply is every array.
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "cpu/entry.hpp"
#include "registry.inc"

void scratch_exhausted() { std::abort(); }

bool time_is_up() { return false; }

namespace {

struct Request {
  Int kernel, instance, items, scratch_bytes, arguments;
};

struct alignas(64) Line {
  char bytes[64];
};

bool receive(void* place, Int bytes) { return Int(std::fread(place, 1, bytes, stdin)) == bytes; }

}  // namespace

int main() {
  for (Request request; receive(&request, sizeof request);) {
    // Each argument is its size and its bytes, or -1 and a number.
    std::vector<Word> words(request.arguments);
    std::vector<std::vector<char>> arrays(request.arguments);
    for (Int at = 0; at < request.arguments; ++at) {
      Int size;
      if (!receive(&size, sizeof size)) return 1;
      if (size >= 0) {
        arrays[at].reserve(size + 1);
        arrays[at].resize(size);
        words[at].pointer = arrays[at].data();
      }
      if (!(size < 0 ? receive(&words[at], sizeof(Word)) : receive(words[at].pointer, size)))
        return 1;
    }
    std::vector<Line> lines(request.scratch_bytes / sizeof(Line) + 1);
    char* scratch = lines[0].bytes;
    const Entry entry = kInstructionSets[0].kernels[request.kernel][request.instance];
    for (Int done = 0; done < request.items;) {
      done += entry(words.data(), done, request.items, scratch, scratch + request.scratch_bytes);
    }
    for (const auto& array : arrays) std::fwrite(array.data(), 1, array.size(), stdout);
    std::fflush(stdout);
  }
}
