// The GPU's entry layer.
#pragma once

#include "cuda/team.hpp"

template <class T>
GPUTS_FN Array<T> by_row(T* data, Int /*rows*/, Int width) {
  return {data, width, 1};
}

// Series lie time-major, so that the loads of a warp coalesce.
template <class T>
GPUTS_FN Array<T> by_time(T* data, Int rows, Int /*width*/) {
  return {data, 1, rows};
}

// Deals the items from `first` up to `end` out to threads, each of which gets a queue of its own.
// The grid may be smaller than the work, which bounds the scratch.
template <class Body>
GPUTS_FN void for_each_queue(Int first, Int end, double* scratch, Int size, Body body) {
  const Int threads = Int(gridDim.x) * blockDim.x;
  const Int thread = Int(blockIdx.x) * blockDim.x + threadIdx.x;
  const Int lane = thread % kWarp;
  body(Queue{first + thread, end, threads}, Scratch{scratch + (thread - lane) * size + lane});
}

template <class Body>
GPUTS_FN void for_each_item(Int first, Int end, double* scratch, Int size, Body body) {
  for_each_queue(first, end, scratch, size, [&](Queue queue, Scratch memory) {
    for (Int item = queue.next; item < end; item += queue.stride) body(item, memory);
  });
}

extern __shared__ double shared_memory[];

// Deals items out to blocks. Their working set is in shared memory, unless the host found it too
// large and passed `size` doubles of global scratch for each block.
template <class Body>
GPUTS_FN void for_each_team_item(Int first, Int end, double* scratch, Int size, Body body) {
  double* memory = scratch ? scratch + Int(blockIdx.x) * size : shared_memory;
  for (Int item = first + blockIdx.x; item < end; item += gridDim.x) {
    body(item, Team{threadIdx.x, blockDim.x, memory});
    __syncthreads();  // The next item reuses the memory.
  }
}
