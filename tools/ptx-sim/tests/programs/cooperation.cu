// Shared memory, barriers, shuffles, votes and atomics. No result depends on the threads' order.
#include "program.h"

constexpr u32 WARP = ~0u;

__device__ __noinline__ u64 block_prefix_sum(u64 value) {
    __shared__ u64 sums[THREADS];
    for (u32 distance = 1; distance < THREADS; distance *= 2) {
        sums[threadIdx.x] = value;
        __syncthreads();
        if (threadIdx.x >= distance) value += sums[threadIdx.x - distance];
        __syncthreads();
    }
    return value;
}

__device__ void within_warps(Thread &t) {
    u64 sum = t.a;
    for (int flip = 16; flip; flip /= 2) sum += __shfl_xor_sync(WARP, sum, flip);
    t.put(sum);
    for (int width = 4; width <= 32; width *= 2) {
        t.put(__shfl_sync(WARP, t.a, t.b % 32, width));
        t.put(__shfl_up_sync(WARP, u32(t.b), 3, width));
        t.put(__shfl_down_sync(WARP, i32(t.c), 2, width));
    }
    t.put(__ballot_sync(WARP, t.a < t.b)), t.put(__match_any_sync(WARP, t.c));
    t.put(__any_sync(WARP, t.a == 1)), t.put(__all_sync(WARP, t.a != 2));

    __shared__ u8 bytes[THREADS];
    bytes[threadIdx.x] = t.b;
    __syncwarp();
    t.put(bytes[threadIdx.x ^ 5]);
}

__device__ void histogram(Thread &t) {
    __shared__ u32 counts[8];
    if (threadIdx.x < 8) counts[threadIdx.x] = 0;
    __syncthreads();
    atomicAdd(&counts[t.b % 8], u32(t.a));
    __syncthreads();
    t.put(counts[t.c % 8]);
}

__device__ void accumulate(Thread &t, u64 *totals) {
    u32 *words = (u32 *)(totals + 16);
    atomicAdd(totals, t.a), atomicXor(totals + 1, t.b), atomicOr(totals + 2, 1ull << t.c % 50);
    atomicMax(totals + 3, t.a * 3), atomicMin((i64 *)totals + 4, i64(t.a * 5));
    atomicMax((i32 *)words, i32(t.a * 7)), atomicMin((i32 *)words + 1, i32(t.b * 9));
    atomicInc(words + 2, 100u), atomicDec(words + 3, 100u);
    // The old values that threads see add up to the same in any order.
    atomicAdd(totals + 5, u64(atomicExch(words + 4, 1u)));
    atomicAdd(totals + 6, u64(atomicAdd(words + 5, 3u)));

    u64 seen = 0, expected;
    do expected = seen, seen = atomicCAS(totals + 7, expected, expected + t.c);
    while (seen != expected);

    u32 *own = (u32 *)t.next++;
    *own = t.a;
    t.put(atomicAnd(own, u32(t.b)));
}

extern "C" __global__ void run(const u64 *inputs, u64 *outputs, u64 *totals) {
    Thread t(inputs, outputs);
    t.put(block_prefix_sum(t.a)), t.put(block_prefix_sum(t.b));
    t.put(__syncthreads_count(t.a > t.c));
    t.put(__syncthreads_and(t.a != 1) != 0), t.put(__syncthreads_or(t.a == 2) != 0);
    within_warps(t);
    histogram(t);
    accumulate(t, totals);
}
