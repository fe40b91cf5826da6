// CUDA's built-ins on the host, where each GPU thread is a real thread and blocks run in turn.
#pragma once
#include <pthread.h>

#define __device__
#define __global__
#define __constant__ const
#define __shared__ static
#define __noinline__

struct Index { u32 x; };
inline thread_local Index threadIdx, blockIdx;
constexpr Index blockDim{THREADS}, gridDim{BLOCKS};
inline pthread_barrier_t block_barrier, warp_barriers[THREADS / 32];

inline void __syncthreads() { pthread_barrier_wait(&block_barrier); }
inline void __syncwarp() { pthread_barrier_wait(&warp_barriers[threadIdx.x / 32]); }

inline int __syncthreads_count(bool vote) {
    static bool votes[THREADS];
    votes[threadIdx.x] = vote;
    __syncthreads();
    int count = 0;
    for (bool other : votes) count += other;
    __syncthreads();
    return count;
}
inline int __syncthreads_and(bool vote) { return __syncthreads_count(vote) == THREADS; }
inline int __syncthreads_or(bool vote) { return __syncthreads_count(vote) != 0; }

// Applies `read` to the values of the whole warp, and to this thread's lane.
template <class Read> u64 across_warp(u64 value, Read read) {
    static u64 values[THREADS];
    values[threadIdx.x] = value;
    __syncwarp();
    u64 result = read(values + threadIdx.x / 32 * 32, int(threadIdx.x % 32));
    __syncwarp();
    return result;
}

template <class T> T __shfl_sync(u32, T value, int source, int width = 32) {
    return across_warp(value, [&](u64 *all, int lane) { return all[lane / width * width + source % width]; });
}
template <class T> T __shfl_up_sync(u32, T value, int by, int width = 32) {
    return across_warp(value, [&](u64 *all, int lane) { return all[lane % width < by ? lane : lane - by]; });
}
template <class T> T __shfl_down_sync(u32, T value, int by, int width = 32) {
    return across_warp(value, [&](u64 *all, int lane) { return all[lane % width + by < width ? lane + by : lane]; });
}
template <class T> T __shfl_xor_sync(u32, T value, int flip) {
    return across_warp(value, [&](u64 *all, int lane) { return all[lane ^ flip]; });
}
inline u32 lanes_holding(u64 value, u64 wanted) {
    return across_warp(value, [&](u64 *all, int) {
        u32 lanes = 0;
        for (int lane = 0; lane < 32; lane++) lanes |= u32(all[lane] == wanted) << lane;
        return lanes;
    });
}
inline u32 __ballot_sync(u32 members, bool vote) { return lanes_holding(vote, true) & members; }
inline int __any_sync(u32 members, bool vote) { return __ballot_sync(members, vote) != 0; }
inline int __all_sync(u32 members, bool vote) { return __ballot_sync(members, vote) == members; }
inline u32 __match_any_sync(u32 members, u64 value) { return lanes_holding(value, value) & members; }

template <class T, class Update> T atomically(T *place, Update update) {
    static_assert(sizeof(T) >= 4);
    T old = __atomic_load_n(place, __ATOMIC_SEQ_CST);
    while (!__atomic_compare_exchange_n(place, &old, update(old), false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)) {}
    return old;
}
#define ATOMIC(name, result) \
    template <class T> T name(T *place, T b) { return atomically(place, [&](T a) -> T { return result; }); }
ATOMIC(atomicAdd, a + b)
ATOMIC(atomicAnd, a & b)
ATOMIC(atomicOr, a | b)
ATOMIC(atomicXor, a ^ b)
ATOMIC(atomicMin, a < b ? a : b)
ATOMIC(atomicMax, a < b ? b : a)
ATOMIC(atomicInc, a >= b ? 0 : a + 1)
ATOMIC(atomicDec, a == 0 || a > b ? b : a - 1)
ATOMIC(atomicExch, b)
template <class T> T atomicCAS(T *place, T expected, T b) {
    return atomically(place, [&](T a) { return a == expected ? b : a; });
}

inline u32 __umulhi(u32 a, u32 b) { return u64(a) * b >> 32; }
inline i32 __mulhi(i32 a, i32 b) { return i64(a) * b >> 32; }
inline u64 __umul64hi(u64 a, u64 b) { return u128(a) * b >> 64; }
inline i64 __mul64hi(i64 a, i64 b) { return __int128(a) * b >> 64; }
inline int __popc(u32 a) { return __builtin_popcount(a); }
inline int __popcll(u64 a) { return __builtin_popcountll(a); }
inline int __clz(u32 a) { return a ? __builtin_clz(a) : 32; }
inline int __clzll(u64 a) { return a ? __builtin_clzll(a) : 64; }
inline int __ffs(u32 a) { return __builtin_ffs(a); }
inline int __ffsll(u64 a) { return __builtin_ffsll(a); }
inline u64 __brevll(u64 a) {
    u64 reversed = 0;
    for (int bit = 0; bit < 64; bit++) reversed = reversed << 1 | (a >> bit & 1);
    return reversed;
}
inline u32 __brev(u32 a) { return __brevll(a) >> 32; }
inline u32 __funnelshift_lc(u32 low, u32 high, u32 n) { return (u64(high) << 32 | low) << (n < 32 ? n : 32) >> 32; }
inline u32 __funnelshift_rc(u32 low, u32 high, u32 n) { return (u64(high) << 32 | low) >> (n < 32 ? n : 32); }
inline u32 __funnelshift_l(u32 low, u32 high, u32 n) { return __funnelshift_lc(low, high, n % 32); }
inline u32 __funnelshift_r(u32 low, u32 high, u32 n) { return __funnelshift_rc(low, high, n % 32); }
inline u32 __byte_perm(u32 low, u32 high, u32 selectors) {
    u32 result = 0;
    for (int byte = 0; byte < 4; byte++)
        result |= u32(u8((u64(high) << 32 | low) >> 8 * (selectors >> 4 * byte & 7))) << 8 * byte;
    return result;
}
