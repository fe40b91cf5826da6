// Carry chains in inline PTX, against the host's 128-bit integers.
#include "program.h"

#ifdef __CUDACC__
// Four limbs of x, which are updated, then a fifth for the carry out, then four of y and a factor.
// Without `&`, nvcc lets a limb of x share its register with an equal limb of y.
#define CHAIN(text, expected, expected_top)                                                                    \
    {                                                                                                          \
        u32 x0 = x, x1 = x >> 32, x2 = x >> 64, x3 = x >> 96, top = 0;                                         \
        asm(text : "+&r"(x0), "+&r"(x1), "+&r"(x2), "+&r"(x3), "+&r"(top)                                      \
            : "r"(u32(y)), "r"(u32(y >> 32)), "r"(u32(y >> 64)), "r"(u32(y >> 96)), "r"(factor));              \
        t.put(u64(x1) << 32 | x0), t.put(u64(x3) << 32 | x2), t.put(top);                                      \
    }
#else
#define CHAIN(text, expected, expected_top)                                \
    {                                                                      \
        u128 result = expected;                                            \
        t.put(result), t.put(result >> 64), t.put(u32(expected_top));      \
    }
#endif

__device__ void chains(Thread &t, u128 x, u128 y, u32 factor) {
    CHAIN("add.cc.u32 %0, %0, %5; addc.cc.u32 %1, %1, %6; addc.cc.u32 %2, %2, %7; addc.cc.u32 %3, %3, %8;"
          "addc.u32 %4, 0, 0;",
          x + y, result < x)
    CHAIN("sub.cc.u32 %0, %0, %5; subc.cc.u32 %1, %1, %6; subc.cc.u32 %2, %2, %7; subc.cc.u32 %3, %3, %8;"
          "subc.u32 %4, 0, 0;",
          x - y, -(x < y))
    // The low and high halves of each product in turn, which the simulator fuses.
    CHAIN("mad.lo.cc.u32 %0, %5, %9, %0; madc.hi.cc.u32 %1, %5, %9, %1;"
          "madc.lo.cc.u32 %2, %7, %9, %2; madc.hi.cc.u32 %3, %9, %7, %3; addc.u32 %4, 0, 0;",
          x + (y & (u128(~0u) << 64 | ~0u)) * factor, result < x)
    // All the low halves, then all the high ones, which it cannot.
    CHAIN("mad.lo.cc.u32 %0, %5, %9, %0; madc.lo.cc.u32 %1, %6, %9, %1; madc.lo.cc.u32 %2, %7, %9, %2;"
          "madc.lo.u32 %3, %8, %9, %3;"
          "mad.hi.cc.u32 %1, %5, %9, %1; madc.hi.cc.u32 %2, %6, %9, %2; madc.hi.u32 %3, %7, %9, %3;",
          x + y * factor, 0)
    // The first of a pair overwrites a factor of the second.
    CHAIN("mad.lo.cc.u32 %0, %0, %9, 0; madc.hi.cc.u32 %1, %0, %9, 0; mov.u32 %2, 0; mov.u32 %3, 0;",
          u64(__umulhi(u32(x) * factor, factor)) << 32 | u32(x) * factor, 0)
    // Instructions without `.cc` leave the flag alone.
    CHAIN("add.cc.u32 %0, %0, %5; addc.u32 %4, 0, 0; add.u32 %1, %1, %6; addc.u32 %4, %4, 0;"
          "mov.u32 %1, 0; mov.u32 %2, 0; mov.u32 %3, 0;",
          u32(x + y), 2 * (u32(result) < u32(x)))

    // The compiler's own chains, on 64-bit words.
    const u128 results[] = {x + y, x - y, x * y, x << factor % 128, u128(__int128(x) >> factor % 128)};
    for (u128 result : results) t.put(result), t.put(result >> 64);
}

extern "C" __global__ void run(const u64 *inputs, u64 *outputs, u64 *) {
    Thread t(inputs, outputs);
    const u128 a = t.a, b = t.b, c = t.c;
    chains(t, a << 64 | a, b, t.c);
    chains(t, a << 64 | b, c << 64 | a, t.b);
    chains(t, a << 64 | a, b << 64 | b, ~0u);
    // One lane, and half a warp, take other paths through the simulator than a whole warp.
    if (threadIdx.x % 32 == blockIdx.x) chains(t, ~u128(0), a << 64 | b, t.c);
    if (threadIdx.x % 32 >= 16) chains(t, ~a, c << 64 | c, t.b);
}
