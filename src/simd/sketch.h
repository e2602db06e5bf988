/* One byte per entry of the caller's matrix, and products with it. Part of kernels.c. */

/* The step that spreads [low, high] over the codes, and its inverse. */
INLINE double set_range(double low, double high, double *middle, double *step)
{
    *middle = low / 2 + high / 2;
    *step = (high - low) / (2 * SP_LARGEST_CODE);
    return *step > 0 ? 1 / *step : 0;
}

INLINE void encode_down(const sp_matrix *x, int single, ptrdiff_t j, signed char *out,
                        double *middle, double *step)
{
    const void *data = x->data;
    const ptrdiff_t n = x->rows, at = j * x->column_stride, whole = n - n % (2 * LANES);
    /* Memory would idle during these loops, so each fetches half of a column of the next panel. */
    const ptrdiff_t next = at + x->columns * x->column_stride, size = single ? 4 : 8;
    double low = entry(data, single, at), high = low;
    vec lows = zero() + low, highs = lows;
    for (ptrdiff_t i = 0; i < whole; i += 2 * LANES) {
        const vec a = entries(data, single, at + i), b = entries(data, single, at + i + LANES);
        prefetch(data, next * size + i * (size / 2));
        lows = least(lows, least(a, b)), highs = most(highs, most(a, b));
    }
    low = -largest(-lows), high = largest(highs);
    for (ptrdiff_t i = whole; i < n; i++) {
        double value = entry(data, single, at + i);
        low = value < low ? value : low, high = value > high ? value : high;
    }
    const double inverse = set_range(low, high, middle, step), mid = *middle;
    for (ptrdiff_t i = 0; i < whole; i += 2 * LANES) {
        vec rounded[2];
        UNROLL for (int c = 0; c < 2; c++)
            rounded[c] = (entries(data, single, at + i + c * LANES) - mid) * inverse + ROUNDER;
        prefetch(data, next * size + (n + i) * (size / 2));
        store_low_bytes(out + i, rounded);
    }
    for (ptrdiff_t i = whole; i < n; i++)
        out[i] = (signed char)to_bits((entry(data, single, at + i) - mid) * inverse + ROUNDER);
}

/* The column at which a vector that should begin at `first` stays inside the panel. */
INLINE ptrdiff_t inside(const sp_matrix *x, ptrdiff_t first)
{
    return first + LANES <= x->columns ? first : x->columns - LANES;
}

/* Rows i to i + 7 of a row-major panel; the last row stands in for those beyond it. */
INLINE void eight_rows(const sp_matrix *x, ptrdiff_t i, ptrdiff_t at[8])
{
    UNROLL for (int r = 0; r < 8; r++)
        at[r] = (i + r < x->rows ? i + r : x->rows - 1) * x->row_stride;
}

/* Each lane collects the codes of eight rows in one word. */
INLINE void encode_across(const sp_matrix *x, int single, signed char *out, ptrdiff_t stride,
                          double *middle, double *step)
{
    const void *data = x->data;
    const ptrdiff_t width = x->columns;
    double low[SP_WIDEST_PANEL], high[SP_WIDEST_PANEL], inverse[SP_WIDEST_PANEL];
    ptrdiff_t at[8];
    for (ptrdiff_t j = 0; j < width; j++) low[j] = high[j] = entry(data, single, j);
    for (ptrdiff_t i = 0; i < x->rows; i += 8) {
        eight_rows(x, i, at);
        for (ptrdiff_t first = 0; first < width; first += LANES) {
            const ptrdiff_t j = inside(x, first);
            vec lows = load(low + j), highs = load(high + j);
            UNROLL for (int r = 0; r < 8; r++) {
                lows = least(lows, entries(data, single, at[r] + j));
                highs = most(highs, entries(data, single, at[r] + j));
            }
            store(low + j, lows), store(high + j, highs);
        }
    }
    for (ptrdiff_t j = 0; j < width; j++)
        inverse[j] = set_range(low[j], high[j], middle + j, step + j);
    for (ptrdiff_t i = 0; i < x->rows; i += 8) {
        eight_rows(x, i, at);
        for (ptrdiff_t first = 0; first < width; first += LANES) {
            const ptrdiff_t j = inside(x, first);
            const vec mid = load(middle + j), per_step = load(inverse + j);
            words packed = {0};
            uint64_t lane[LANES];
            UNROLL for (int r = 0; r < 8; r++) {
                vec rounded = (entries(data, single, at[r] + j) - mid) * per_step + ROUNDER;
                packed |= (to_words(rounded) & 0xff) << BYTE_SHIFT(r);
                prefetch(data, (at[r] + j + width) * (single ? 4 : 8));
            }
            memcpy(lane, &packed, sizeof lane);
            UNROLL for (int c = 0; c < LANES; c++) memcpy(out + (j + c) * stride + i, lane + c, 8);
        }
    }
}

INLINE void encode_typed(const sp_matrix *x, int single, signed char *codes, ptrdiff_t stride,
                         double *middle, double *step)
{
    for (ptrdiff_t j = 0; j < x->columns; j++)
        memset(codes + (j + 1) * stride - SP_CODE_BLOCK, 0, SP_CODE_BLOCK);
    if (x->row_stride == 1) {
        for (ptrdiff_t j = 0; j < x->columns; j++)
            encode_down(x, single, j, codes + j * stride, middle + j, step + j);
    } else {
        encode_across(x, single, codes, stride, middle, step);
    }
}

static void encode(const sp_matrix *x, signed char *codes, ptrdiff_t stride, double *middle,
                   double *step)
{
    if (x->single)
        encode_typed(x, 1, codes, stride, middle, step);
    else
        encode_typed(x, 0, codes, stride, middle, step);
}

#define DECODE_WIDTH 4
#define DECODE_AHEAD 8 /* listed columns are fetched this far before their turn */

/* The codes of the listed columns from `first`, which stands in for those beyond the list. */
INLINE void next_columns(const sp_sketch *s, ptrdiff_t count, const int *features, ptrdiff_t first,
                         ptrdiff_t j[DECODE_WIDTH], const signed char *codes[DECODE_WIDTH])
{
    const ptrdiff_t ahead = first + DECODE_AHEAD;
    UNROLL for (int c = 0; c < DECODE_WIDTH; c++) {
        j[c] = features[first + c < count ? first + c : first];
        codes[c] = s->codes + j[c] * s->stride;
    }
    if (ahead + DECODE_WIDTH <= count)
        for (ptrdiff_t i = 0; i < s->stride; i += 64)
            UNROLL for (int c = 0; c < DECODE_WIDTH; c++)
                prefetch(s->codes, features[ahead + c] * s->stride + i);
}

static void decode_whole(const sp_sketch *s, ptrdiff_t count, const int *features, float *out)
{
    for (ptrdiff_t first = 0; first < count; first += DECODE_WIDTH) {
        const signed char *codes[DECODE_WIDTH];
        ptrdiff_t j[DECODE_WIDTH];
        next_columns(s, count, features, first, j, codes);
        four_whole_products(s->stride, codes, s->whole, out + first);
    }
}

/* `powers` is a constant. */
INLINE void decode_as(const sp_sketch *s, int powers, ptrdiff_t count, const int *features,
                      float out[][SP_SKETCH_BATCH])
{
    for (ptrdiff_t first = 0; first < count; first += DECODE_WIDTH) {
        const signed char *codes[DECODE_WIDTH];
        ptrdiff_t j[DECODE_WIDTH];
        floats sum[3][DECODE_WIDTH] = {0};
        next_columns(s, count, features, first, j, codes);
        for (ptrdiff_t i = 0; i < s->stride; i += FLOAT_LANES)
            UNROLL for (int c = 0; c < DECODE_WIDTH; c++) {
                floats z = load_codes(codes[c] + i) * s->gain[j[c]] + s->bias[j[c]];
                sum[0][c] += load_floats(s->rows[0] + i) * z;
                if (powers > 1) sum[1][c] += load_floats(s->rows[1] + i) * (z * z);
                if (powers > 2) sum[2][c] += load_floats(s->rows[2] + i) * (z * z) * (z * z);
            }
        UNROLL for (int power = 0; power < powers; power++)
            four_totals(sum[power], out[power] + first);
    }
}

static void decode(const sp_sketch *s, ptrdiff_t count, const int *features,
                   float out[][SP_SKETCH_BATCH])
{
    switch (s->powers) {
    case 0: decode_whole(s, count, features, out[0]); break;
    case 1: decode_as(s, 1, count, features, out); break;
    case 2: decode_as(s, 2, count, features, out); break;
    default: decode_as(s, 3, count, features, out);
    }
}
