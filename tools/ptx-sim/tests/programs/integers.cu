// Arithmetic, comparisons, shifts and bit operations, in every width and both signs.
#include "program.h"

template <class T, class Unsigned> __device__ __noinline__ void operate(Thread &t, T a, T b, T c) {
    constexpr u32 BITS = 8 * sizeof(T);
    // Signed overflow is undefined, so whatever can wrap is computed unsigned.
    const Unsigned x = a, y = b, z = c;
    t.put(T(x + y)), t.put(T(x - y)), t.put(T(0u - x)), t.put(T(1u * x * y)), t.put(T(1u * x * y + z));
    t.put(T(a & b)), t.put(T(a | b)), t.put(T(a ^ ~b));
    t.put(T(1u * x << y % BITS)), t.put(T(a >> y % BITS)), t.put(T(a >> 3 & 15));
    t.put(a < b ? a : b), t.put(a > b ? a : b), t.put(T(a < T(1) ? 0u - x : x));
    t.put((a == b) | (a != c) << 1 | (a < b) << 2 | (a <= c) << 3 | (b > c) << 4 | (b >= a) << 5);
    t.put((a < b && b < c) || a == c ? a : c);
    t.put(T(a / 7)), t.put(T(a % 10));
    if (b != 0 && b != T(-1)) t.put(T(a / b)), t.put(T(c % b));
}

#ifdef __CUDACC__
#define PTX(type, constraint, text, expected, ...) \
    [&] { type d; asm(text : "=" constraint(d) : __VA_ARGS__); return d; }()
#else
#define PTX(type, constraint, text, expected, ...) type(expected)
#endif

// Instructions, and operands, that C++ does not reach.
__device__ void raw_instructions(Thread &t) {
    const u32 a = t.a, b = t.b, c = t.c, start = b % 32, len = c % (33 - start);
    const u32 field = ((1ull << len) - 1) << start;
    t.put(PTX(u32, "r", "shl.b32 %0, %1, %2;", b < 32 ? a << b : 0, "r"(a), "r"(b)));
    t.put(PTX(u32, "r", "shr.s32 %0, %1, %2;", i32(a) >> (b < 32 ? b : 31), "r"(a), "r"(b)));
    t.put(PTX(u64, "l", "shr.u64 %0, %1, %2;", b < 64 ? t.a >> b : 0, "l"(t.a), "r"(b)));
    t.put(PTX(u32, "r", "bfe.u32 %0, %1, %2, %3;", (a & field) >> start, "r"(a), "r"(start), "r"(len)));
    t.put(PTX(u32, "r", "bfe.s32 %0, %1, %2, %3;", len ? i32(a << (32 - start - len)) >> (32 - len) : 0, "r"(a),
              "r"(start), "r"(len)));
    t.put(PTX(u32, "r", "bfi.b32 %0, %1, %2, %3, %4;", (a << start & field) | (c & ~field), "r"(a), "r"(c),
              "r"(start), "r"(len)));
    t.put(PTX(u32, "r", "bfind.u32 %0, %1;", 31 - __clz(a), "r"(a)));
    t.put(PTX(u32, "r", "bfind.s64 %0, %1;", 63 - __clzll(i64(t.a) < 0 ? ~t.a : t.a), "l"(t.a)));
    t.put(PTX(u32, "r", "lop3.b32 %0, %1, %2, %3, 0xca;", (a & b) | (~a & c), "r"(a), "r"(b), "r"(c)));
    t.put(PTX(u32, "r", "set.lt.u32.s32 %0, %1, %2;", -(i32(a) < i32(b)), "r"(a), "r"(b)));
    t.put(PTX(u64, "l", "mad.wide.s32 %0, %1, %2, %3;", i64(i32(a)) * i32(b) + t.c, "r"(a), "r"(b), "l"(t.c)));
    t.put(PTX(u32, "r", "mad.hi.s32 %0, %1, %2, %3;", __mulhi(a, b) + c, "r"(a), "r"(b), "r"(c)));
}

extern "C" __global__ void run(const u64 *inputs, u64 *outputs, u64 *) {
    Thread t(inputs, outputs);
    const u64 a = t.a, b = t.b, c = t.c;
    operate<u8, u8>(t, a, b, c), operate<i8, u8>(t, a, b, c);
    operate<u16, u16>(t, a, b, c), operate<i16, u16>(t, a, b, c);
    operate<u32, u32>(t, a, b, c), operate<i32, u32>(t, a, b, c);
    operate<u64, u64>(t, a, b, c), operate<i64, u64>(t, a, b, c);

    t.put(u64(u32(a)) * u32(b)), t.put(i64(i32(a)) * i32(b)), t.put(i32(i16(a)) * i16(b));
    t.put(__umulhi(a, b)), t.put(__mulhi(a, b)), t.put(__umul64hi(a, b)), t.put(__mul64hi(a, b));
    t.put(__popc(a)), t.put(__popcll(a)), t.put(__clz(a)), t.put(__clzll(a));
    t.put(__ffs(a)), t.put(__ffsll(a)), t.put(__brev(a)), t.put(__brevll(a));
    t.put(__funnelshift_l(a, c, b)), t.put(__funnelshift_lc(a, c, b));
    t.put(__funnelshift_r(a, c, b)), t.put(__funnelshift_rc(a, c, b));
    t.put(__byte_perm(a, b, c & 0x7777)), t.put(a << 13 | a >> 51);
    raw_instructions(t);
}
