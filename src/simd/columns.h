/* Linear algebra on the working set's columns and on the Cholesky factor. Part of kernels.c. */

static double dot(ptrdiff_t n, const double *a, const double *b)
{
    vec s0 = zero(), s1 = zero();
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        s0 += load(a + i) * load(b + i);
        s1 += load(a + i + LANES) * load(b + i + LANES);
    }
    if (i + LANES <= n) {
        s0 += load(a + i) * load(b + i);
        i += LANES;
    }
    double sum = total(s0 + s1);
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static void axpy(ptrdiff_t n, double alpha, const double *restrict x, double *restrict y)
{
    for (ptrdiff_t i = 0; i < n; i++) y[i] += alpha * x[i];
}

static double peak(ptrdiff_t n, const double *a, const double *b)
{
    vec high = zero(), low = zero();
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec x = load(a + i) * load(b + i);
        high = most(x, high), low = most(-x, low);
    }
    double top = largest(most(high, low));
    for (; i < n; i++) top = fabs(a[i] * b[i]) > top ? fabs(a[i] * b[i]) : top;
    return top;
}

/* out_c = sum_i r_i cols_ic^power for `width` columns; width and power are constants. */
INLINE void reduce_block(ptrdiff_t n, int width, int power, sp_columns cols, const double *r,
                         double *out)
{
    vec sum[8];
    ptrdiff_t i = 0;
    UNROLL for (int c = 0; c < width; c++) sum[c] = zero();
    for (; i + LANES <= n; i += LANES) {
        vec ri = load(r + i);
        UNROLL for (int c = 0; c < width; c++) {
            vec x = load(cols[c] + i);
            sum[c] += (power == 2 ? x * x : x) * ri;
        }
    }
    UNROLL for (int c = 0; c < width; c++) out[c] = total(sum[c]);
    for (; i < n; i++)
        UNROLL for (int c = 0; c < width; c++)
            out[c] += (power == 2 ? cols[c][i] : 1.0) * cols[c][i] * r[i];
}

INLINE void reduce(ptrdiff_t n, ptrdiff_t k, int power, sp_columns cols, const double *r,
                   double *out)
{
    ptrdiff_t j = 0;
    for (; j + 8 <= k; j += 8) reduce_block(n, 8, power, cols + j, r, out + j);
    for (; j + 4 <= k; j += 4) reduce_block(n, 4, power, cols + j, r, out + j);
    for (; j < k; j++) reduce_block(n, 1, power, cols + j, r, out + j);
}

static void products(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *r, double *out)
{
    reduce(n, k, 1, cols, r, out);
}

static void squares(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *v, double *out)
{
    reduce(n, k, 2, cols, v, out);
}

/* out += sum_c coef_c cols_c for `width` columns */
INLINE void add_block(ptrdiff_t n, int width, sp_columns cols, const double *coef, double *out)
{
    const double *x[8];
    double b[8];
    ptrdiff_t i = 0;
    UNROLL for (int c = 0; c < width; c++) x[c] = cols[c], b[c] = coef[c];
    for (; i + LANES <= n; i += LANES) {
        vec sum = load(out + i);
        UNROLL for (int c = 0; c < width; c++) sum += b[c] * load(x[c] + i);
        store(out + i, sum);
    }
    for (; i < n; i++)
        UNROLL for (int c = 0; c < width; c++) out[i] += b[c] * x[c][i];
}

static void add_columns(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *coef, double *out)
{
    ptrdiff_t j = 0;
    for (; j + 8 <= k; j += 8) add_block(n, 8, cols + j, coef + j, out);
    for (; j + 4 <= k; j += 4) add_block(n, 4, cols + j, coef + j, out);
    for (; j < k; j++) add_block(n, 1, cols + j, coef + j, out);
}

static void combine(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const double *coef,
                    const double *base, double *out)
{
    if (!base)
        memset(out, 0, (size_t)n * sizeof *out);
    else if (base != out)
        memcpy(out, base, (size_t)n * sizeof *out);
    add_columns(n, k, cols, coef, out);
}

/* Entries of a block of rows, which stays in the second-level cache between its two uses. */
#define TRIP_ENTRIES 40000
#define TRIP_ROWS 1024

static void round_trip(ptrdiff_t n, ptrdiff_t k, sp_columns cols, const sp_trip *trip, double *out)
{
    ptrdiff_t height = (TRIP_ENTRIES / (k + 1) + 64) / 64 * 64;
    height = height < TRIP_ROWS ? height : TRIP_ROWS;
    memset(out, 0, (size_t)k * sizeof *out);
    for (ptrdiff_t top = 0; top < n; top += height) {
        const ptrdiff_t m = top + height < n ? height : n - top;
        const double *part[8];
        double sums[8];
        combine(m, 0, NULL, NULL, trip->base ? trip->base + top : NULL, trip->link + top);
        for (int back = 0; back < 2; back++) {
            if (back) trip->turn(trip->context, top, top + m);
            for (ptrdiff_t j = 0; j < k; j += 8) {
                const ptrdiff_t width = j + 8 < k ? 8 : k - j;
                for (int c = 0; c < width; c++) part[c] = cols[j + c] + top;
                if (back) {
                    products(m, width, part, trip->r + top, sums);
                    for (int c = 0; c < width; c++) out[j + c] += sums[c];
                } else {
                    add_columns(m, width, part, trip->coef + j, trip->link + top);
                }
            }
        }
    }
}

/* Both solves take four rows at a time, so that only a 4 x 4 corner is a dependent chain. */
static void forward(ptrdiff_t k, const double *L, ptrdiff_t ld, double *x)
{
    ptrdiff_t i = 0;
    for (; i + 4 <= k; i += 4) {
        const double *row[4] = {L + i * ld, L + (i + 1) * ld, L + (i + 2) * ld, L + (i + 3) * ld};
        double known[4];
        reduce_block(i, 4, 1, row, x, known);
        UNROLL for (int r = 0; r < 4; r++) {
            double rest = x[i + r] - known[r];
            UNROLL for (int c = 0; c < r; c++) rest -= row[r][i + c] * known[c];
            x[i + r] = known[r] = rest * row[r][i + r];
        }
    }
    for (; i < k; i++) x[i] = (x[i] - dot(i, L + i * ld, x)) * L[i * ld + i];
}

static void backward(ptrdiff_t k, const double *L, ptrdiff_t ld, double *x)
{
    ptrdiff_t i = k;
    while (i % 4) {
        i--;
        x[i] *= L[i * ld + i];
        axpy(i, -x[i], L + i * ld, x);
    }
    while (i) {
        i -= 4;
        const double *row[4] = {L + i * ld, L + (i + 1) * ld, L + (i + 2) * ld, L + (i + 3) * ld};
        double minus[4];
        UNROLL for (int r = 3; r >= 0; r--) {
            double rest = x[i + r];
            UNROLL for (int c = 3; c > r; c--) rest += row[c][i + r] * minus[c];
            x[i + r] = rest * row[r][i + r];
            minus[r] = -x[i + r];
        }
        add_block(i, 4, row, minus, x);
    }
}
