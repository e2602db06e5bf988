/* Products and triangular solves for many vectors at once. Part of kernels.c.
 * Each output is summed in the same order wherever its tile falls, so threads change no digit. */

INLINE ptrdiff_t fewer(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

/* Past the end, the last one: a tile at the edge computes it twice, and stores it once. */
INLINE double *vector_at(const sp_vectors *x, ptrdiff_t j)
{
    j = fewer(j, x->count - 1);
    return x->list ? (double *)x->list[j] : x->data + j * x->ld;
}

/* The sums of a tile, 4 x DEPTH vectors, fill the registers. */
#define DEPTH (LANES == 8 ? 6 : 3)
/* Four columns of INNER_ROWS stay in the first cache, and INNER_GROUP vectors in the second. */
#define INNER_ROWS 512
#define INNER_GROUP 72
/* So few vectors cannot pay for packing the columns. */
#define FEW 12

INLINE void inner_tile(ptrdiff_t n, sp_columns a, sp_columns b, double out[DEPTH][4])
{
    vec sum[DEPTH][4];
    ptrdiff_t i = 0;
    UNROLL for (int j = 0; j < DEPTH; j++)
        UNROLL for (int c = 0; c < 4; c++) sum[j][c] = zero();
    for (; i + LANES <= n; i += LANES) {
        vec x[DEPTH];
        UNROLL for (int j = 0; j < DEPTH; j++) x[j] = load(b[j] + i);
        UNROLL for (int c = 0; c < 4; c++) {
            vec z = in_register(load(a[c] + i));
            UNROLL for (int j = 0; j < DEPTH; j++) sum[j][c] += z * x[j];
        }
    }
    UNROLL for (int j = 0; j < DEPTH; j++) totals(sum[j], out[j]);
    for (; i < n; i++)
        for (int j = 0; j < DEPTH; j++)
            for (int c = 0; c < 4; c++) out[j][c] += a[c][i] * b[j][i];
}

/* Rows [top, top + n) of four columns from `first`, with the vectors [low, high). */
INLINE void inner_strip(const sp_inner *p, ptrdiff_t top, ptrdiff_t n, ptrdiff_t first,
                        ptrdiff_t low, ptrdiff_t high)
{
    _Alignas(64) double packed[4 * INNER_ROWS];
    const double *a[4], *next[4];
    for (int c = 0; c < 4; c++) {
        const double *z = vector_at(&p->a, first + c) + top;
        a[c] = p->v || high - low > FEW ? packed + c * INNER_ROWS : z;
        next[c] = vector_at(&p->a, first + 4 + c) + top;
        if (p->v)
            for (ptrdiff_t i = 0; i < n; i++) packed[c * INNER_ROWS + i] = z[i] * p->v[top + i];
        else if (a[c] != z)
            memcpy(packed + c * INNER_ROWS, z, (size_t)n * sizeof *z);
    }
    const ptrdiff_t ahead = n * DEPTH / (high - low) + 8;
    for (ptrdiff_t j = low, fetched = 0; j < high; j += DEPTH) {
        const double *b[DEPTH];
        double tile[DEPTH][4];
        for (ptrdiff_t end = fewer(n, fetched + ahead); fetched < end; fetched += 8)
            UNROLL for (int c = 0; c < 4; c++) prefetch(next[c], 8 * fetched);
        UNROLL for (int d = 0; d < DEPTH; d++) b[d] = vector_at(&p->b, j + d) + top;
        inner_tile(n, a, b, tile);
        for (int d = 0; d < fewer(DEPTH, high - j); d++) {
            double *out = p->out + (j + d) * p->ld + first;
            const ptrdiff_t width = fewer(p->a.count, j + d + p->band + 1) - first;
            if (width >= 4)
                UNROLL for (int c = 0; c < 4; c++) out[c] += p->alpha * tile[d][c];
            else
                for (int c = 0; c < width; c++) out[c] += p->alpha * tile[d][c];
        }
    }
}

static void inner(const sp_inner *p, ptrdiff_t first, ptrdiff_t last)
{
    const ptrdiff_t m = p->b.count, groups = m / INNER_GROUP + 1, chunks = p->n / INNER_ROWS + 1;
    const ptrdiff_t group = (m / groups / DEPTH + 1) * DEPTH;
    const ptrdiff_t height = (p->n / chunks / 8 + 1) * 8;
    for (ptrdiff_t top = 0; top < p->n; top += height)
        for (ptrdiff_t low = 0; low < m; low += group)
            for (ptrdiff_t c = first; c < last; c += 4) {
                ptrdiff_t from = c - p->band > low ? c - p->band : low, to = fewer(m, low + group);
                if (from < to) inner_strip(p, top, fewer(height, p->n - top), c, from, to);
            }
}

static void gram(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *v, double *out,
                 ptrdiff_t ld)
{
    const sp_vectors all = {cols, NULL, 0, k};
    for (ptrdiff_t i = 0; i < k; i++) memset(out + i * ld, 0, (size_t)(i + 1) * sizeof *out);
    inner(&(sp_inner){n, all, all, v, 1, 0, out, ld}, 0, k);
}

/* STRIP rows of OUTER_COLUMNS columns stay in the first cache. */
#define STRIP (DEPTH * LANES)
#define OUTER_COLUMNS (1536 / STRIP)

INLINE void outer_tile(ptrdiff_t k, const double *a, sp_columns coef, vec sum[4][DEPTH])
{
    UNROLL for (int j = 0; j < 4; j++)
        UNROLL for (int d = 0; d < DEPTH; d++) sum[j][d] = zero();
    for (ptrdiff_t c = 0; c < k; c++) {
        vec z[DEPTH];
        UNROLL for (int d = 0; d < DEPTH; d++) z[d] = load(a + c * STRIP + d * LANES);
        UNROLL for (int j = 0; j < 4; j++)
            UNROLL for (int d = 0; d < DEPTH; d++) sum[j][d] += coef[j][c] * z[d];
    }
}

/* Rows [top, top + n) of the k columns from `first`, for the vectors [low, high). */
INLINE void outer_strip(const sp_outer *p, ptrdiff_t top, ptrdiff_t n, ptrdiff_t first, ptrdiff_t k,
                        ptrdiff_t low, ptrdiff_t high)
{
    _Alignas(64) double packed[OUTER_COLUMNS * STRIP];
    if (n < STRIP) memset(packed, 0, sizeof packed);
    for (ptrdiff_t c = 0; c < k; c++) {
        const double *z = vector_at(&p->a, first + c) + top;
        if (n == STRIP)
            UNROLL for (int i = 0; i < STRIP; i += LANES) store(packed + c * STRIP + i, load(z + i));
        else
            memcpy(packed + c * STRIP, z, (size_t)n * sizeof *z);
    }
    const ptrdiff_t ahead = 4 * k / (high - low) + 1;
    for (ptrdiff_t j = low, fetched = 0; j < high; j += 4) {
        const double *coef[4];
        double *out[4];
        vec sum[4][DEPTH];
        for (ptrdiff_t end = fewer(k, fetched + ahead); fetched < end; fetched++)
            UNROLL for (int i = 2 * STRIP - 1; i >= STRIP; i -= 8)
                prefetch(vector_at(&p->a, first + fetched), 8 * (top + i));
        UNROLL for (int d = 0; d < 4; d++) {
            coef[d] = vector_at(&p->coef, j + d) + first;
            out[d] = vector_at(&p->out, j + d) + top;
            UNROLL for (int i = STRIP - 1; i >= 0; i -= 8) prefetch(out[d], 8 * i);
        }
        outer_tile(k, packed, coef, sum);
        UNROLL for (int d = 0; d < 4; d++) {
            double edge[STRIP], *to = n == STRIP ? out[d] : edge;
            if (j + d >= high) break;
            if (n < STRIP) memcpy(memset(edge, 0, sizeof edge), out[d], (size_t)n * sizeof *edge);
            UNROLL for (int i = 0; i < DEPTH; i++)
                store(to + i * LANES, load(to + i * LANES) + p->alpha * sum[d][i]);
            if (n < STRIP) memcpy(out[d], edge, (size_t)n * sizeof *edge);
        }
    }
}

/* FEW_ROWS of each of a few vectors stay in the first cache, and the columns stream past. */
#define FEW_ROWS 512

INLINE void outer_few(const sp_outer *p, ptrdiff_t top, ptrdiff_t n, ptrdiff_t first)
{
    const double *z[4], *next[4];
    for (int c = 0; c < 4; c++) {
        z[c] = vector_at(&p->a, first + c) + top;
        next[c] = vector_at(&p->a, first + 4 + c) + top;
    }
    for (ptrdiff_t j = 0; j < p->out.count; j += 2) {
        double *out[2] = {vector_at(&p->out, j) + top, vector_at(&p->out, j + 1) + top};
        const double *fetch[2] = {next[j % 4], next[j % 4 + 1]};
        vec coef[2][4];
        for (int d = 0; d < 2; d++)
            for (int c = 0; c < 4; c++) {
                const double entry = vector_at(&p->coef, j + d)[fewer(first + c, p->a.count - 1)];
                coef[d][c] = zero() + (first + c < p->a.count ? p->alpha * entry : 0);
            }
        for (ptrdiff_t i = 0; i < n; i += LANES) {
            vec sum[2] = {load(out[0] + i), load(out[1] + i)};
            prefetch(fetch[i / LANES % 2], 8 * i);
            UNROLL for (int c = 0; c < 4; c++) {
                const vec entries = in_register(load(z[c] + i));
                sum[0] += coef[0][c] * entries, sum[1] += coef[1][c] * entries;
            }
            store(out[0] + i, sum[0]), store(out[1] + i, sum[1]);
        }
    }
}

#define OUTER_GROUP 192

static void outer(const sp_outer *p, ptrdiff_t first, ptrdiff_t last)
{
    const ptrdiff_t k = p->a.count, m = p->out.count;
    const ptrdiff_t width = k / (k / OUTER_COLUMNS + 1) + 1;
    if (m <= FEW) {
        const ptrdiff_t whole = last - (last - first) % LANES;
        for (; first < whole; first = fewer(first + FEW_ROWS, whole))
            for (ptrdiff_t c = 0; c < k; c += 4)
                outer_few(p, first, fewer(FEW_ROWS, whole - first), c);
    }
    for (ptrdiff_t low = 0; low < m; low += OUTER_GROUP)
        for (ptrdiff_t c = 0; c < k; c += width)
            for (ptrdiff_t top = first; top < last; top += STRIP)
                outer_strip(p, top, fewer(STRIP, last - top), c, fewer(width, k - c), low,
                            fewer(m, low + OUTER_GROUP));
}

/* A corner of a triangle is solved for ABREAST vectors side by side. */
#define CORNER 48
#define ABREAST (4 * LANES)

INLINE void solve_corner(ptrdiff_t k, const double *L, ptrdiff_t ld, const sp_vectors *x,
                         int transposed)
{
    _Alignas(64) double side[CORNER][ABREAST];
    for (ptrdiff_t low = 0; low < x->count; low += ABREAST) {
        for (int d = 0; d < ABREAST; d++) {
            const double *from = vector_at(x, low + d);
            for (ptrdiff_t i = 0; i < k; i++) side[i][d] = from[i];
        }
        for (ptrdiff_t done = 0; done < k; done++) {
            const ptrdiff_t i = transposed ? k - 1 - done : done;
            vec rest[4];
            UNROLL for (int d = 0; d < 4; d++) rest[d] = load(side[i] + d * LANES);
            for (ptrdiff_t step = 0; step < done; step++) {
                const ptrdiff_t j = transposed ? k - 1 - step : step;
                const double entry = transposed ? L[j * ld + i] : L[i * ld + j];
                UNROLL for (int d = 0; d < 4; d++) rest[d] -= entry * load(side[j] + d * LANES);
            }
            UNROLL for (int d = 0; d < 4; d++) store(side[i] + d * LANES, rest[d] * L[i * ld + i]);
        }
        for (int d = 0; d < fewer(ABREAST, x->count - low); d++)
            for (ptrdiff_t i = 0; i < k; i++) x->data[(low + d) * x->ld + i] = side[i][d];
    }
}

INLINE sp_vectors from_entry(sp_vectors x, ptrdiff_t i)
{
    x.data += i;
    return x;
}

INLINE ptrdiff_t halve(ptrdiff_t k) { return (k / CORNER + 1) / 2 * CORNER; }

static void forward_many(ptrdiff_t known, ptrdiff_t k, const double *L, ptrdiff_t ld, sp_vectors x)
{
    if (!known && k <= CORNER) {
        solve_corner(k, L, ld, &x, 0);
        return;
    }
    if (!known) forward_many(0, known = halve(k), L, ld, x);
    const sp_vectors rows = {NULL, (double *)L + known * ld, ld, k - known};
    inner(&(sp_inner){known, rows, x, NULL, -1, k, x.data + known, x.ld}, 0, k - known);
    forward_many(0, k - known, L + known * (ld + 1), ld, from_entry(x, known));
}

static void backward_many(ptrdiff_t k, const double *L, ptrdiff_t ld, sp_vectors x)
{
    if (k <= CORNER) {
        solve_corner(k, L, ld, &x, 1);
        return;
    }
    const ptrdiff_t half = halve(k);
    const sp_vectors rows = {NULL, (double *)L + half * ld, ld, k - half};
    backward_many(k - half, L + half * (ld + 1), ld, from_entry(x, half));
    outer(&(sp_outer){rows, from_entry(x, half), -1, x}, 0, half);
    backward_many(half, L, ld, x);
}

static void rotate(ptrdiff_t k, const double *turns, double *restrict side,
                   double *restrict carried)
{
    vec rest[SP_SIDE / LANES];
    UNROLL for (int d = 0; d < SP_SIDE / LANES; d++) rest[d] = load(carried + d * LANES);
    for (ptrdiff_t j = 0; j < k; j++)
        UNROLL for (int d = 0; d < SP_SIDE / LANES; d++) {
            const vec entry = load(side + j * SP_SIDE + d * LANES);
            store(side + j * SP_SIDE + d * LANES, turns[2 * j] * entry + turns[2 * j + 1] * rest[d]);
            rest[d] = turns[2 * j] * rest[d] - turns[2 * j + 1] * entry;
        }
    UNROLL for (int d = 0; d < SP_SIDE / LANES; d++) store(carried + d * LANES, rest[d]);
}
