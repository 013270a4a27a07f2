// What translated kernels, which are C, share with the machine that runs them.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long u64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long s64;
typedef __int128 s128;
typedef float f32;
typedef double f64;

enum { POISON = 0xFF };  // NaN as a double, and -1 as an integer.
enum Action { READ, WRITE, ATOMIC };
enum Shuffle { UP, DOWN, BFLY, IDX };

// The thread that is running, and what it may ask for.
typedef struct {
  u32 tid[3], ntid[3], ctaid[3], nctaid[3];
  u32 thread;  // Within its block.
  u8* shared;
  u32* visits;  // To each basic block.
  void* (*access)(u32 site, u64 address, u32 size, enum Action action);
  void (*sync_block)(void);
  void (*sync_warp)(u32 lanes);
  u64 (*shuffle)(enum Shuffle mode, u32 value, u32 offset, u32 limits, u32 lanes);
  void (*trap)(void);
} Machine;

typedef struct {
  u32 instructions, float64, local_bytes;
} BasicBlock;

typedef struct {
  u32 shared_bytes;  // The static ones, after which the dynamic ones lie.
  u32 takes_turns;   // Whether its threads ever wait for each other.
  u32 sites;         // The instructions that access memory.
  u32 block_count;
  const BasicBlock* blocks;
  u8* data;  // Its global and constant variables.
  u64 data_bytes;
  Machine* machine;
} Program;

#ifndef __cplusplus
typedef union {
  u8 u8;
  u16 u16;
  u32 u32;
  u64 u64;
  s8 s8;
  s16 s16;
  s32 s32;
  s64 s64;
  f32 f32;
  f64 f64;
} Register;

enum { TO_NEAREST = 0, DOWNWARD = 0x400, UPWARD = 0x800, TOWARD_ZERO = 0xC00 };
int fesetround(int mode);

// Each nibble of the selector picks one of eight bytes, or with its top bit that byte's sign.
static inline u32 permute_bytes(u32 low, u32 high, u32 selector) {
  u32 result = 0;
  for (int position = 0; position < 4; ++position, selector >>= 4) {
    const s8 picked = ((u64)high << 32 | low) >> 8 * (selector & 7);
    result |= (u32)(u8)(selector & 8 ? picked >> 7 : picked) << 8 * position;
  }
  return result;
}
#endif
