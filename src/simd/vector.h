/* A vector of LANES doubles, as wide as the instruction set being compiled for. */
#ifndef SP_VECTOR_H
#define SP_VECTOR_H

#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef float narrow __attribute__((vector_size(4 * LANES)));
#define WIDEN(x) __builtin_convertvector(x, vec)
#else
#define LANES 1
#define INLINE static inline
#define UNROLL
typedef double vec;
typedef float narrow;
#define WIDEN(x) ((double)(x))
#endif

INLINE vec load(const double *x)
{
    vec v;
    memcpy(&v, x, sizeof v);
    return v;
}

INLINE vec load_single(const float *x)
{
    narrow v;
    memcpy(&v, x, sizeof v);
    return WIDEN(v);
}

INLINE void store(double *x, vec v) { memcpy(x, &v, sizeof v); }

INLINE vec zero(void) { return (vec){0}; }

/* A hint, which may point beyond the array. */
INLINE void prefetch(const void *base, ptrdiff_t bytes)
{
#if defined(__GNUC__)
    __builtin_prefetch((const void *)((uintptr_t)base + (uintptr_t)bytes), 0, 2);
#else
    (void)base, (void)bytes;
#endif
}

/* The same for what is read once, and should not push the rest out of the last cache. */
INLINE void prefetch_once(const void *base, ptrdiff_t bytes)
{
#if defined(__GNUC__)
    __builtin_prefetch((const void *)((uintptr_t)base + (uintptr_t)bytes), 0, 0);
#else
    (void)base, (void)bytes;
#endif
}

/* The position of the lowest set bit; bits is not 0. */
INLINE int lowest_bit(uint32_t bits)
{
#if defined(__GNUC__)
    return __builtin_ctz(bits);
#else
    int position = 0;
    while (!(bits >> position & 1)) position++;
    return position;
#endif
}

#if LANES >= 4
#include <immintrin.h>
INLINE double total(vec v)
{
#if LANES == 8
    __m256d four = _mm512_castpd512_pd256(v) + _mm512_extractf64x4_pd(v, 1);
#else
    __m256d four = v;
#endif
    __m128d two = _mm256_castpd256_pd128(four) + _mm256_extractf128_pd(four, 1);
    return two[0] + two[1];
}
#elif LANES == 2
INLINE double total(vec v) { return v[0] + v[1]; }
#else
INLINE double total(vec v) { return v; }
#endif

/* out_c = total(v_c), for four vectors */
INLINE void totals(const vec v[4], double *out)
{
#if LANES == 4
    const __m256d low = _mm256_hadd_pd(v[0], v[1]), high = _mm256_hadd_pd(v[2], v[3]);
    store(out, _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 12));
#else
    UNROLL for (int c = 0; c < 4; c++) out[c] = total(v[c]);
#endif
}

/* Keeps the compiler from loading v again at each use. */
INLINE vec in_register(vec v)
{
#if LANES >= 4
    __asm__("" : "+v"(v));
#endif
    return v;
}

#endif
