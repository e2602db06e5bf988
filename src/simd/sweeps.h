/* Passes over all columns: of the caller's matrix, and of the screening table. Part of kernels.c.
 * `single`, `mode`, `width` and `height` are constants at each call, so their tests compile away. */

INLINE double entry(const void *data, int single, ptrdiff_t at)
{
    return single ? (double)((const float *)data)[at] : ((const double *)data)[at];
}

INLINE vec entries(const void *data, int single, ptrdiff_t at)
{
    return single ? load_single((const float *)data + at) : load((const double *)data + at);
}

/* Serves doubles and vectors alike. A plain product is scaled once, after the sum. */
#define ACCUMULATE(type, centred, scale, u, v, c, sum_u, sum_v, sum_c)                             \
    do {                                                                                           \
        type d = mode == SP_SWEEP_CURVATURE ? (centred) * (scale) : (centred);                     \
        sum_u += (u) * d;                                                                          \
        if (mode == SP_SWEEP_MOMENTS) sum_v += (v) * d * d, sum_c += (v) * d;                      \
        if (mode == SP_SWEEP_CURVATURE) sum_v += (v) * (d * d);                                    \
        if (mode == SP_SWEEP_CURVATURE) sum_c += (c) * (d * d) * (d * d);                          \
    } while (0)

INLINE void sweep_down(const sp_matrix *x, const sp_sweep *s, int single, sp_sweep_mode mode,
                       ptrdiff_t j, int width)
{
    vec su[4], sv[4], sc[4];
    ptrdiff_t whole = x->rows - x->rows % LANES;
    UNROLL for (int c = 0; c < width; c++) su[c] = sv[c] = sc[c] = zero();
    for (ptrdiff_t i = 0; i < whole; i += LANES)
        UNROLL for (int c = 0; c < width; c++)
            ACCUMULATE(vec,
                       entries(x->data, single, (j + c) * x->column_stride + i) - s->center[j + c],
                       s->scale[j + c], load(s->u + i), load(s->v + i), load(s->c + i), su[c],
                       sv[c], sc[c]);
    UNROLL for (int c = 0; c < width; c++) {
        double tu = total(su[c]), tv = total(sv[c]), tc = total(sc[c]);
        for (ptrdiff_t i = whole; i < x->rows; i++)
            ACCUMULATE(double,
                       entry(x->data, single, (j + c) * x->column_stride + i) - s->center[j + c],
                       s->scale[j + c], s->u[i], s->v[i], s->c[i], tu, tv, tc);
        s->sum_u[j + c] = tu;
        if (mode != SP_SWEEP_PRODUCT) s->sum_v[j + c] = tv, s->sum_c[j + c] = tc;
    }
}

INLINE void sweep_across(const sp_matrix *x, const sp_sweep *s, int single, sp_sweep_mode mode,
                         ptrdiff_t first, ptrdiff_t last, ptrdiff_t i, int height)
{
    const int all = mode != SP_SWEEP_PRODUCT;
    const void *data = x->data;
    const ptrdiff_t stride = x->row_stride;
    const sp_sweep t = *s;
    double u[8], v[8], c[8];
    ptrdiff_t j = first;
    UNROLL for (int r = 0; r < height; r++)
        u[r] = t.u[i + r], v[r] = all ? t.v[i + r] : 0, c[r] = all ? t.c[i + r] : 0;
    for (; j + LANES <= last; j += LANES) {
        vec center = load(t.center + j), su = load(t.sum_u + j);
        vec sv = all ? load(t.sum_v + j) : zero(), sc = all ? load(t.sum_c + j) : zero();
        UNROLL for (int r = 0; r < height; r++)
            ACCUMULATE(vec, entries(data, single, (i + r) * stride + j) - center, load(t.scale + j),
                       u[r], v[r], c[r], su, sv, sc);
        store(t.sum_u + j, su);
        if (all) store(t.sum_v + j, sv), store(t.sum_c + j, sc);
    }
    for (; j < last; j++)
        for (int r = 0; r < height; r++)
            ACCUMULATE(double, entry(data, single, (i + r) * stride + j) - t.center[j], t.scale[j],
                       u[r], v[r], c[r], t.sum_u[j], t.sum_v[j], t.sum_c[j]);
}

/* Columns of a row-major matrix whose running sums stay in the second-level cache. */
#define SWEEP_COLUMNS 4096

INLINE void sweep_as(const sp_matrix *x, const sp_sweep *s, int single, sp_sweep_mode mode)
{
    if (x->row_stride == 1) {
        ptrdiff_t j = s->first;
        for (; j + 4 <= s->last; j += 4) sweep_down(x, s, single, mode, j, 4);
        for (; j < s->last; j++) sweep_down(x, s, single, mode, j, 1);
    } else {
        for (ptrdiff_t first = s->first; first < s->last; first += SWEEP_COLUMNS) {
            ptrdiff_t last = first + SWEEP_COLUMNS < s->last ? first + SWEEP_COLUMNS : s->last;
            ptrdiff_t i = 0;
            for (ptrdiff_t j = first; j < last; j++) {
                s->sum_u[j] = 0;
                if (mode != SP_SWEEP_PRODUCT) s->sum_v[j] = s->sum_c[j] = 0;
            }
            for (; i + 8 <= x->rows; i += 8) sweep_across(x, s, single, mode, first, last, i, 8);
            for (; i < x->rows; i++) sweep_across(x, s, single, mode, first, last, i, 1);
        }
    }
    if (mode == SP_SWEEP_PRODUCT)
        for (ptrdiff_t j = s->first; j < s->last; j++) s->sum_u[j] *= s->scale[j];
}

INLINE void sweep_typed(const sp_matrix *x, const sp_sweep *s, int single)
{
    switch (s->mode) {
    case SP_SWEEP_PRODUCT: sweep_as(x, s, single, SP_SWEEP_PRODUCT); break;
    case SP_SWEEP_MOMENTS: sweep_as(x, s, single, SP_SWEEP_MOMENTS); break;
    case SP_SWEEP_CURVATURE: sweep_as(x, s, single, SP_SWEEP_CURVATURE); break;
    }
}

static void sweep(const sp_matrix *x, const sp_sweep *s)
{
    if (x->single)
        sweep_typed(x, s, 1);
    else
        sweep_typed(x, s, 0);
}

/* So many rows of all the vectors stay in the first cache, for a panel of columns. */
#define MANY_ROWS 512
#define MANY_PANEL 32

/* Adds rows [top, end) of columns j and j + 1. `next` is where the reading goes on. */
INLINE void many_down(const sp_matrix *x, const sp_sweep *s, int single, sp_columns r, double *out,
                      ptrdiff_t j, ptrdiff_t top, ptrdiff_t end, ptrdiff_t next)
{
    const ptrdiff_t width = fewer(2, s->last - j), whole = end - (end - top) % LANES;
    const ptrdiff_t at[2] = {j * x->column_stride, (j + width - 1) * x->column_stride};
    const vec center[2] = {zero() + s->center[j], zero() + s->center[j + width - 1]};
    const ptrdiff_t size = single ? 4 : 8;
    vec sum[2][SP_MANY];
    UNROLL for (int d = 0; d < SP_MANY; d++) sum[0][d] = sum[1][d] = zero();
    for (ptrdiff_t i = top; i < whole; i += LANES) {
        const vec first = entries(x->data, single, at[0] + i) - center[0];
        const vec second = entries(x->data, single, at[1] + i) - center[1];
        prefetch_once(x->data, (next + i - top + (i & LANES ? x->column_stride : 0)) * size);
        UNROLL for (int d = 0; d < SP_MANY; d++) {
            const vec u = in_register(load(r[d] + i));
            sum[0][d] += u * first, sum[1][d] += u * second;
        }
    }
    UNROLL for (int c = 0; c < 2; c++)
        UNROLL for (int d = 0; d < SP_MANY; d++) {
            double product = total(sum[c][d]);
            if (c == width) break;
            for (ptrdiff_t i = whole; i < end; i++)
                product += r[d][i] * (entry(x->data, single, at[c] + i) - s->center[j + c]);
            out[d * x->columns + j + c] += product;
        }
}

INLINE void many_panel(const sp_matrix *x, const sp_sweep *s, int single, sp_columns r, double *out,
                       ptrdiff_t first, ptrdiff_t last)
{
    const ptrdiff_t height = (x->rows / (x->rows / MANY_ROWS + 1) / 8 + 1) * 8;
    for (ptrdiff_t top = 0; top < x->rows; top += height) {
        const ptrdiff_t end = fewer(top + height, x->rows), stride = x->column_stride;
        for (ptrdiff_t j = first; j < last; j += 2) {
            ptrdiff_t next = (j + 2) * stride + top;
            if (j + 2 >= last) next = end < x->rows ? first * stride + end : last * stride;
            many_down(x, s, single, r, out, j, top, end, next);
        }
    }
}

INLINE void many_across(const sp_matrix *x, const sp_sweep *s, int single, sp_columns r,
                        double *out, ptrdiff_t first, ptrdiff_t last, ptrdiff_t i, int height)
{
    const void *data = x->data;
    const double *center = s->center;
    const ptrdiff_t stride = x->row_stride, p = x->columns;
    vec u[SP_MANY][8];
    ptrdiff_t j = first;
    for (int d = 0; d < SP_MANY; d++)
        for (int row = 0; row < height; row++) u[d][row] = zero() + r[d][i + row];
    for (; j + LANES <= last; j += LANES) {
        vec z[8];
        UNROLL for (int row = 0; row < height; row++)
            z[row] = entries(data, single, (i + row) * stride + j) - load(center + j);
        UNROLL for (int d = 0; d < SP_MANY; d++) {
            vec sum = load(out + d * p + j);
            UNROLL for (int row = 0; row < height; row++) sum += u[d][row] * z[row];
            store(out + d * p + j, sum);
        }
    }
    for (; j < last; j++)
        for (int d = 0; d < SP_MANY; d++)
            for (ptrdiff_t row = i; row < i + height; row++)
                out[d * p + j] += r[d][row] * (entry(data, single, row * stride + j) - center[j]);
}

INLINE void many_typed(const sp_matrix *x, const sp_sweep *s, int single, sp_columns r, double *out)
{
    for (ptrdiff_t first = s->first; first < s->last; first += SWEEP_COLUMNS) {
        const ptrdiff_t last = fewer(first + SWEEP_COLUMNS, s->last);
        for (int d = 0; d < SP_MANY; d++)
            memset(out + d * x->columns + first, 0, (size_t)(last - first) * sizeof *out);
        if (x->row_stride == 1) {
            for (ptrdiff_t j = first; j < last; j += MANY_PANEL)
                many_panel(x, s, single, r, out, j, fewer(j + MANY_PANEL, last));
        } else {
            ptrdiff_t i = 0;
            for (; i + 8 <= x->rows; i += 8) many_across(x, s, single, r, out, first, last, i, 8);
            for (; i < x->rows; i++) many_across(x, s, single, r, out, first, last, i, 1);
        }
        for (int d = 0; d < SP_MANY; d++)
            for (ptrdiff_t j = first; j < last; j++) out[d * x->columns + j] *= s->scale[j];
    }
}

static void sweep_many(const sp_matrix *x, const sp_sweep *s, sp_columns r, double *out)
{
    if (x->single)
        many_typed(x, s, 1, r, out);
    else
        many_typed(x, s, 0, r, out);
}

static void lower_levels(ptrdiff_t count, const float *level, const float *surplus,
                         const float *fragility, float share, float fall, float *restrict out)
{
    for (ptrdiff_t j = 0; j < count; j++) {
        float kept = surplus[j] * share - fragility[j] * fall;
        kept = kept > FLT_MIN ? kept : FLT_MIN; /* infinity times 0 is NaN */
        out[j] = level[j] * sqrtf(kept < 1 ? kept : 1);
    }
}

/* `rank` is a constant, so that the coefficients stay in registers. */
INLINE ptrdiff_t reaching_with(const sp_bounds b, int rank, int *out)
{
    ptrdiff_t found = 0;
    float c[SP_MOST_RANK] = {0};
    UNROLL for (int i = 0; i < rank; i++) c[i] = b.c[i];
    for (ptrdiff_t first = 0; first < b.count; first += SP_BOUND_BLOCK) {
        uint32_t hits = 0;
        UNROLL for (int lane = 0; lane < SP_BOUND_BLOCK; lane += FLOAT_LANES) {
            const ptrdiff_t j = first + lane;
            floats sum = {0}, room = b.threshold * load_floats(b.level + j) - b.radius;
            if (b.error_bound) room -= b.size * load_floats(b.error_bound + j);
            UNROLL for (int i = 0; i < rank; i++)
                sum += c[i] * load_floats(b.table + i * b.stride + j);
            hits |= reach_mask(sum, room) << lane;
        }
        for (; hits; hits &= hits - 1) {
            ptrdiff_t j = first + lowest_bit(hits);
            if (j < b.count) out[found++] = (int)j;
        }
    }
    return found;
}

static ptrdiff_t reaching(const sp_bounds *bounds, int *out)
{
    UNROLL for (int rank = 0; rank < SP_MOST_RANK; rank++)
        if (rank == bounds->rank) return reaching_with(*bounds, rank, out);
    return reaching_with(*bounds, SP_MOST_RANK, out);
}
