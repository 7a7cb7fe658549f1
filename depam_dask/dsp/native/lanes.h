/* Vectors of LANES values, in the notation that GCC and Clang share. */

#define INLINE static inline __attribute__((always_inline)) TARGET
#define OUTLINE static __attribute__((noinline)) TARGET
#ifdef __clang__ /* given a count, it unrolls before inlining has made the lengths constants */
#define UNROLLED _Pragma("clang loop unroll(full)")
#else
#define UNROLLED _Pragma("GCC unroll 32")
#endif

typedef float Lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t Integers __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* f(0, x), f(1, x) and so on for each lane, since Clang shuffles only by constants. */
#define FOUR(f, l, x) f((l), x), f((l + 1), x), f((l + 2), x), f((l + 3), x)
#if LANES == 4
#define EACH_LANE(f, x) FOUR(f, 0, x)
#elif LANES == 8
#define EACH_LANE(f, x) FOUR(f, 0, x), FOUR(f, 4, x)
#else
#define EACH_LANE(f, x) FOUR(f, 0, x), FOUR(f, 4, x), FOUR(f, 8, x), FOUR(f, 12, x)
#endif

#ifdef __clang__
#define SHUFFLE(Mask, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(Mask, a, b, ...) __builtin_shuffle(a, b, (Mask){__VA_ARGS__})
#endif

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

/* The compilers make one instruction of each of these loops. */
INLINE Integers lesser(Integers a, Integers b)
{
    for (int l = 0; l < LANES; l++) a[l] = a[l] < b[l] ? a[l] : b[l];
    return a;
}

INLINE Integers greater(Integers a, Integers b)
{
    for (int l = 0; l < LANES; l++) a[l] = a[l] > b[l] ? a[l] : b[l];
    return a;
}

INLINE Integers chosen(Integers where, Integers a, Integers b) { return (where & a) | (~where & b); }

#define ZIP(l, half) ((l & ~3) + (l & 3) / 2 + 2 * half + (l & 1) * LANES)
#define EVEN_BLOCKS(l, size) (l & size ? LANES + l - size : l)
#define ODD_BLOCKS(l, size) (l & size ? LANES + l : l + size)
#define EXCHANGE(v, distance, first, x, second, y)                              \
    UNROLLED for (int i = 0; i < LANES; i++) if (!(i & distance)) {             \
        const Lanes a = v[i], b = v[i + distance];                              \
        v[i] = SHUFFLE(Integers, a, b, EACH_LANE(first, x));                    \
        v[i + distance] = SHUFFLE(Integers, a, b, EACH_LANE(second, y));        \
    }

/* Lane l of v[i] goes to lane i of out[l * stride]. */
INLINE void store_transposed(Lanes *v, Lanes *out, int stride)
{
    EXCHANGE(v, 1, ZIP, 0, ZIP, 1)
    EXCHANGE(v, 2, EVEN_BLOCKS, 2, ODD_BLOCKS, 2)
#if LANES > 4
    EXCHANGE(v, 4, EVEN_BLOCKS, 4, ODD_BLOCKS, 4)
#endif
#if LANES > 8
    EXCHANGE(v, 8, EVEN_BLOCKS, 8, ODD_BLOCKS, 8)
#endif
    /* The zip has exchanged the middle two of each four. */
    UNROLLED for (int l = 0; l < LANES; l++)
        out[l * stride] = v[(l & ~3) + (l & 1) * 2 + (l & 2) / 2];
}
