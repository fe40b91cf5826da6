// Divergent loops, switches and calls, with structures, stack arrays and constant tables.
#include "program.h"

__constant__ u16 PRIMES[8] = {2, 3, 5, 7, 11, 13, 17, 19};
__device__ i8 SIGNS[2][3] = {{-1, 0, 1}, {-128, 127, 5}};
__device__ i8 *ROWS[2] = {SIGNS[1], SIGNS[0]};

struct alignas(16) Mixed {
    u64 wide;
    u32 word;
    i16 half;
    u8 byte;
    i8 sign;
};

__device__ __noinline__ u32 collatz_steps(u64 n) {
    u32 steps = 0;
    for (; n > 1; steps++) n = n % 2 ? 3 * n + 1 : n / 2;
    return steps;
}

__device__ __noinline__ Mixed stir(Mixed m, u32 choice) {
    switch (choice % 9) {
        case 0: m.wide += m.half; break;
        case 1: m.word ^= collatz_steps(m.byte); break;
        case 2: m.half = m.sign * 3; [[fallthrough]];
        case 3: m.byte += PRIMES[m.word % 8]; break;
        case 4: return {m.word, u32(m.wide), m.sign, u8(m.half), i8(m.byte)};
        case 5: m.sign = ROWS[m.word % 2][m.wide % 3]; break;
        case 7: m.wide = m.wide * m.wide + collatz_steps(m.word % 100); break;
        default: m.word -= m.sign;
    }
    return m;
}

__device__ __noinline__ void insertion_sort(i16 *values, u32 len) {
    for (u32 i = 1; i < len; i++)
        for (u32 j = i; j > 0 && values[j - 1] > values[j]; j--) {
            i16 moved = values[j];
            values[j] = values[j - 1], values[j - 1] = moved;
        }
}

// Values trade places around a loop, which tests their allocation to rows.
__device__ u64 gcd(u64 a, u64 b) {
    while (b) {
        u64 rest = a % b;
        a = b, b = rest;
    }
    return a;
}

__device__ u32 search(u64 a, u64 b) {
    u32 visited = 0;
    for (u32 i = 0; i < a % 7; i++) {
        for (u32 j = i; j < 9; j++) {
            if (b >> (i + j) & 1) continue;
            if ((a >> j) % 11 == 3) goto next;
            if ((b >> j) % 29 == i) return ~visited;
            visited = 3 * visited + j;
        }
        visited ^= i << 20;
    next:;
    }
    return visited;
}

extern "C" __global__ void run(const u64 *inputs, u64 *outputs, u64 *) {
    Thread t(inputs, outputs);
    t.put(gridDim.x), t.put(gcd(t.a, t.b)), t.put(search(t.a, t.b));
    t.put(t.c % 2 ? collatz_steps(t.a % 1000) : 1000 + collatz_steps(t.b % 50));

    Mixed m{t.a, u32(t.b), i16(t.c), u8(t.c >> 16), i8(t.c >> 24)};
    for (u32 round = 0; round < t.index % 13; round++) m = stir(m, (t.b >> round) + round);
    t.put(m.wide), t.put(m.word), t.put(m.half), t.put(m.byte), t.put(m.sign);

    // The same function sorts an array on the stack, or one in global memory.
    i16 stack[20], *values = t.index % 3 ? stack : (i16 *)(t.next + 32);
    const u32 len = t.c % 21;
    for (u32 i = 0; i < len; i++) values[i] = (t.a >> i) * (t.b + i);
    insertion_sort(values, len);
    if (t.index % 5 == 0) return;
    for (u32 i = 0; i < len; i++) t.put(values[i]);
}
