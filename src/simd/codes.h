/* What screening needs beyond vector.h: extremes, bytes, and vectors of FLOAT_LANES floats. */
#ifndef SP_CODES_H
#define SP_CODES_H

#include <math.h>

#include "vector.h"

#if LANES > 1
#define FLOAT_LANES (2 * LANES)
typedef float floats __attribute__((vector_size(8 * LANES)));
typedef uint64_t words __attribute__((vector_size(8 * LANES)));
#else
#define FLOAT_LANES 1
typedef float floats;
typedef uint64_t words;
#endif

/* Where the r-th byte in memory sits in a word. */
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define BYTE_SHIFT(r) (56 - 8 * (r))
#else
#define BYTE_SHIFT(r) (8 * (r))
#endif

INLINE words to_words(vec v)
{
    words bits;
    memcpy(&bits, &v, sizeof bits);
    return bits;
}

INLINE floats load_floats(const float *x)
{
    floats v;
    memcpy(&v, x, sizeof v);
    return v;
}

#if LANES == 8
INLINE vec least(vec a, vec b) { return _mm512_min_pd(a, b); }
INLINE vec most(vec a, vec b) { return _mm512_max_pd(a, b); }
INLINE double largest(vec v) { return _mm512_reduce_max_pd(v); }

INLINE void store_low_bytes(signed char *out, const vec v[2])
{
    UNROLL for (int c = 0; c < 2; c++)
        _mm_storel_epi64((__m128i *)(out + 8 * c), _mm512_cvtepi64_epi8(_mm512_castpd_si512(v[c])));
}

INLINE floats load_codes(const signed char *codes)
{
    return _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(_mm_loadu_si128((const __m128i *)codes)));
}

INLINE __m256 fold(floats v) { return _mm512_castps512_ps256(v) + _mm512_extractf32x8_ps(v, 1); }
#elif LANES == 4
INLINE vec least(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec most(vec a, vec b) { return _mm256_max_pd(a, b); }

INLINE double largest(vec v)
{
    __m128d two = _mm_max_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return two[0] > two[1] ? two[0] : two[1];
}

INLINE void store_low_bytes(signed char *out, const vec v[2])
{
    __m256i low = _mm256_castps_si256(_mm256_shuffle_ps(
        _mm256_castpd_ps(v[0]), _mm256_castpd_ps(v[1]), _MM_SHUFFLE(2, 0, 2, 0)));
    __m256i bytes = _mm256_shuffle_epi8(low, _mm256_set1_epi32(0x0c080400));
    _mm_storel_epi64((__m128i *)out, _mm_unpacklo_epi16(_mm256_castsi256_si128(bytes),
                                                        _mm256_extracti128_si256(bytes, 1)));
}

INLINE floats load_codes(const signed char *codes)
{
    return _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadl_epi64((const __m128i *)codes)));
}

INLINE __m256 fold(floats v) { return v; }
#else
INLINE vec most(vec a, vec b)
{
    double x[LANES], y[LANES];
    store(x, a), store(y, b);
    for (int c = 0; c < LANES; c++) x[c] = x[c] > y[c] ? x[c] : y[c];
    return load(x);
}

INLINE vec least(vec a, vec b) { return -most(-a, -b); }

INLINE double largest(vec v)
{
    double x[LANES];
    store(x, v);
    return x[0] > x[LANES - 1] ? x[0] : x[LANES - 1];
}

INLINE void store_low_bytes(signed char *out, const vec v[2])
{
    uint64_t lane[2 * LANES];
    memcpy(lane, v, sizeof lane);
    for (int c = 0; c < 2 * LANES; c++) out[c] = (signed char)lane[c];
}

INLINE floats load_codes(const signed char *codes)
{
    float x[FLOAT_LANES];
    for (int c = 0; c < FLOAT_LANES; c++) x[c] = codes[c];
    return load_floats(x);
}
#endif

/* Bit c is set where |x_c| >= room_c. */
INLINE uint32_t reach_mask(floats x, floats room)
{
#if LANES == 8
    return _mm512_cmp_ps_mask(_mm512_abs_ps(x), room, _CMP_GE_OQ);
#elif LANES == 4
    return (uint32_t)_mm256_movemask_ps(_mm256_cmp_ps(_mm256_max_ps(x, -x), room, _CMP_GE_OQ));
#else
    float a[FLOAT_LANES], b[FLOAT_LANES];
    uint32_t mask = 0;
    memcpy(a, &x, sizeof a), memcpy(b, &room, sizeof b);
    for (int c = 0; c < FLOAT_LANES; c++) mask |= (uint32_t)(fabsf(a[c]) >= b[c]) << c;
    return mask;
#endif
}

#if LANES >= 4
INLINE void add_across(const __m256 v[4], float *out)
{
    __m256 sums = _mm256_hadd_ps(_mm256_hadd_ps(v[0], v[1]), _mm256_hadd_ps(v[2], v[3]));
    _mm_storeu_ps(out, _mm256_castps256_ps128(sums) + _mm256_extractf128_ps(sums, 1));
}
#endif

/* out_c = the sum of the lanes of v_c */
INLINE void four_totals(const floats v[4], float *out)
{
#if LANES >= 4
    add_across((const __m256[]){fold(v[0]), fold(v[1]), fold(v[2]), fold(v[3])}, out);
#else
    float lane[4][FLOAT_LANES];
    memcpy(lane, v, sizeof lane);
    for (int c = 0; c < 4; c++) {
        out[c] = 0;
        for (int i = 0; i < FLOAT_LANES; i++) out[c] += lane[c][i];
    }
#endif
}

/* out_c = sum_i codes_ci whole_i. n is a multiple of 16, and at most 4096, or a lane could overflow. */
INLINE void four_whole_products(ptrdiff_t n, const signed char *const codes[4], const short *whole,
                                float *out)
{
#if LANES >= 4
    __m256i sum[4] = {0};
    __m256 v[4];
    for (ptrdiff_t i = 0; i < n; i += 16) {
        const __m256i weights = _mm256_loadu_si256((const __m256i *)(whole + i));
        UNROLL for (int c = 0; c < 4; c++) {
            __m256i wide = _mm256_cvtepi8_epi16(_mm_loadu_si128((const __m128i *)(codes[c] + i)));
            sum[c] = _mm256_add_epi32(sum[c], _mm256_madd_epi16(wide, weights));
        }
    }
    UNROLL for (int c = 0; c < 4; c++) v[c] = _mm256_cvtepi32_ps(sum[c]);
    add_across(v, out);
#else
    for (int c = 0; c < 4; c++) {
        out[c] = 0;
        for (ptrdiff_t first = 0; first < n; first += 512) { /* more could overflow */
            const ptrdiff_t last = first + 512 < n ? first + 512 : n;
            int32_t sum = 0;
            for (ptrdiff_t i = first; i < last; i++) sum += codes[c][i] * whole[i];
            out[c] += (float)sum;
        }
    }
#endif
}

#endif
