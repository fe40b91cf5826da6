// What the programs share. Each defines `run`, which is compiled for the GPU and for the host.
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef signed char i8;
typedef short i16;
typedef int i32;
typedef long long i64;
typedef unsigned __int128 u128;

// Three warps to a block. Each thread has three inputs, and room for OUTPUTS results. `totals`
// starts as zeros, and all threads share it.
constexpr u32 BLOCKS = 6, THREADS = 96, OUTPUTS = 256, TOTALS = 32;

#ifndef __CUDACC__
#include "host.h"
#endif

struct Thread {
    u32 index;
    u64 a, b, c, *next;

    __device__ Thread(const u64 *inputs, u64 *outputs) : index(blockIdx.x * blockDim.x + threadIdx.x) {
        a = inputs[3 * index], b = inputs[3 * index + 1], c = inputs[3 * index + 2];
        next = outputs + index * OUTPUTS;
    }

    __device__ void put(u64 value) { *next++ = value; }
};

extern "C" __global__ void run(const u64 *inputs, u64 *outputs, u64 *totals);
