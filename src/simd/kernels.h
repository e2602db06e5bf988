/* The hot vector kernels. kernels.c is built once per instruction set, and dispatch.c picks one.
 * All memory belongs to the caller; outputs must not overlap inputs unless stated. */
#ifndef SP_KERNELS_H
#define SP_KERNELS_H

#include <stddef.h>

/* A dense matrix read in place. Strides count elements, and one of them is 1. */
typedef struct {
    const void *data;
    ptrdiff_t rows, columns, row_stride, column_stride;
    int single; /* float instead of double */
} sp_matrix;

typedef enum {
    SP_SWEEP_PRODUCT,  /* sum_u only */
    SP_SWEEP_MOMENTS,  /* scale is taken as 1, and sum_c is the sum of v d */
    SP_SWEEP_CURVATURE /* sum_c is the sum of c d^4 */
} sp_sweep_mode;

/* One read of columns [first, last). With d = (x_ij - center_j) * scale_j, column j gets
 * sum_u = sum_i u_i d and sum_v = sum_i v_i d^2. u, v and c have one entry per row. */
typedef struct {
    sp_sweep_mode mode;
    ptrdiff_t first, last;
    const double *center, *scale, *u, *v, *c;
    double *sum_u, *sum_v, *sum_c;
} sp_sweep;

/* Columns of the form z = gain_j * code + bias_j, with column j's codes at codes + j * stride.
 * stride is a multiple of SP_CODE_BLOCK, and each of `rows` is padded to it with zeros. */
#define SP_LARGEST_CODE 127
#define SP_CODE_BLOCK 16
#define SP_SKETCH_BATCH 256
#define SP_WIDEST_PANEL 256
typedef struct {
    const signed char *codes;
    ptrdiff_t stride;
    const float *gain, *bias;
    int powers;           /* how many of the three sums are wanted; 0 for that of `whole` alone */
    const float *rows[3]; /* the weights of z, z^2 and z^4 */
    const short *whole;   /* weights of the bare codes */
} sp_sketch;

/* Screening bounds |sum_i c_i G_ij| + radius + size * error_bound_j for j < count, to compare with
 * threshold * level_j. Row i of G starts at table + i * stride. stride is a multiple of
 * SP_BOUND_BLOCK, and all arrays are readable up to it. error_bound may be NULL for zero. */
#define SP_BOUND_BLOCK 32
#define SP_MOST_RANK 4
typedef struct {
    const float *table, *c, *level, *error_bound;
    ptrdiff_t count, stride, rank;
    float radius, size, threshold;
} sp_bounds;

/* link = base + Z coef, where base may be NULL; `turn` makes rows [first, last) of r from those of
 * link; and the result is Z'r. r may be link. */
typedef struct {
    const double *coef, *base;
    double *link, *r;
    void (*turn)(void *context, ptrdiff_t first, ptrdiff_t last);
    void *context;
} sp_trip;

/* `cols` holds k pointers to columns of length n. A triangle L has row i at L + i * ld, and its
 * diagonal is stored as reciprocals. */
typedef const double *const *sp_columns;

/* Vector j is list[j] or, if list is NULL, data + j * ld. */
typedef struct {
    sp_columns list;
    double *data;
    ptrdiff_t ld, count;
} sp_vectors;

/* out[j * ld + c] += alpha sum_i v_i a_ci b_ji over n rows, for c <= j + band. v may be NULL. */
typedef struct {
    ptrdiff_t n;
    sp_vectors a, b;
    const double *v;
    double alpha;
    ptrdiff_t band;
    double *out;
    ptrdiff_t ld;
} sp_inner;

/* out_j += alpha sum_c coef_jc a_c */
typedef struct {
    sp_vectors a, coef;
    double alpha;
    sp_vectors out;
} sp_outer;

#define SP_SIDE 16 /* rows that are rotated side by side */
#define SP_MANY 6  /* vectors in one pass over X */

typedef struct {
    const char *name;
    double (*dot)(ptrdiff_t n, const double *a, const double *b);
    /* max |a_i b_i|, and 0 if n is 0 */
    double (*peak)(ptrdiff_t n, const double *a, const double *b);
    /* y += alpha x */
    void (*axpy)(ptrdiff_t n, double alpha, const double *x, double *y);
    /* out_j = cols_j' r */
    void (*products)(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *r, double *out);
    /* out_j = sum_i v_i cols_ij^2 */
    void (*squares)(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *v, double *out);
    /* out = base + sum_j coef_j cols_j; base may be out, or NULL for zero */
    void (*combine)(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *coef,
                    const double *base, double *out);
    /* A trip in one read of the columns, a block of rows at a time */
    void (*round_trip)(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const sp_trip *trip, double *out);
    /* out[i * ld + j] = sum v cols_i cols_j for j <= i */
    void (*gram)(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *v, double *out,
                 ptrdiff_t ld);
    /* x <- L^-1 x and x <- L^-T x */
    void (*forward)(ptrdiff_t k, const double *L, ptrdiff_t ld, double *x);
    void (*backward)(ptrdiff_t k, const double *L, ptrdiff_t ld, double *x);
    /* The columns [first, last) of a, where first is a multiple of 4, and so is any last but a's */
    void (*inner)(const sp_inner *product, ptrdiff_t first, ptrdiff_t last);
    /* The rows [first, last) */
    void (*outer)(const sp_outer *product, ptrdiff_t first, ptrdiff_t last);
    /* The two solves for strided vectors, of which the first `known` entries are solved already */
    void (*forward_many)(ptrdiff_t known, ptrdiff_t k, const double *L, ptrdiff_t ld, sp_vectors x);
    void (*backward_many)(ptrdiff_t k, const double *L, ptrdiff_t ld, sp_vectors x);
    /* For j < k, turns (side_j, carried), of SP_SIDE entries each, by the j-th (cosine, sine) */
    void (*rotate)(ptrdiff_t k, const double *turns, double *side, double *carried);
    /* out = exp(x), with x clamped to +-SP_EXP_LIMIT; out may be x */
    void (*exp)(ptrdiff_t n, const double *x, double *out);
    /* out = e^d - 1 - d for d = scale * x, without cancellation; out may be x */
    void (*exp_remainder)(ptrdiff_t n, double scale, const double *x, double *out);
    /* out = log(x) for normal positive x; out may be x */
    void (*log)(ptrdiff_t n, const double *x, double *out);
    /* With q = 1 / (1 + exp(-link)): r = w (q - y) and v = w q (1 - q) */
    void (*logistic)(ptrdiff_t n, const double *link, const double *y, const double *w, double *r,
                     double *v);
    void (*sweep)(const sp_matrix *matrix, const sp_sweep *sweep);
    /* A sweep of products with SP_MANY vectors r. That of column j is out[d * columns + j]. */
    void (*sweep_many)(const sp_matrix *matrix, const sp_sweep *sweep, sp_columns r, double *out);
    /* Rounds column j to middle_j + step_j * code. A row-major panel has from 8 to
     * SP_WIDEST_PANEL columns. */
    void (*encode)(const sp_matrix *panel, signed char *codes, ptrdiff_t stride, double *middle,
                   double *step);
    /* out[power][i] is the sum for features[i]; count is at most SP_SKETCH_BATCH */
    void (*decode)(const sp_sketch *sketch, ptrdiff_t count, const int *features,
                   float out[][SP_SKETCH_BATCH]);
    /* out = level * sqrt(surplus * share - fragility * fall), with the root kept within (0, 1] */
    void (*lower_levels)(ptrdiff_t count, const float *level, const float *surplus,
                         const float *fragility, float share, float fall, float *out);
    /* Lists the j whose bound reaches its threshold, in order, and returns how many. */
    ptrdiff_t (*reaching)(const sp_bounds *bounds, int *out);
} sp_kernels;

#define SP_EXP_LIMIT 700.0
/* Below this a series of e^d to fifth order is exact to 1e-11; above it, a difference is. */
#define SP_SERIES_RANGE 0.01

/* The index-th variant that this processor runs, best first; NULL past the last. */
const sp_kernels *sp_kernels_available(int index);

#endif
