/* exp, log and the logistic function as branch-free loops that the compiler vectorizes.
 * Part of kernels.c. */

/* log 2 in two parts: the first times any exponent is exact. */
#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds a double to an integer, which then sits in the low bits of the sum. */
#define ROUNDER 0x1.8p52

INLINE uint64_t to_bits(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits)
{
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* exp(x) = 2^m exp(f) with |f| <= log(2)/2, where 14 terms of the series leave under 1e-17. */
INLINE double plain_exp(double x)
{
    static const double inverse_factorial[] = {
        1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320,
        1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};
    double a = x > SP_EXP_LIMIT ? SP_EXP_LIMIT : x;
    a = a < -SP_EXP_LIMIT ? -SP_EXP_LIMIT : a;
    double shifted = a * 0x1.71547652b82fep0 + ROUNDER, m = shifted - ROUNDER;
    double f = (a - m * LN2_HIGH) - m * LN2_LOW, sum = inverse_factorial[13];
    UNROLL for (int term = 12; term >= 0; term--) sum = sum * f + inverse_factorial[term];
    return sum * from_bits((to_bits(shifted) + 1023) << 52);
}

static void vector_exp(ptrdiff_t n, const double *x, double *out)
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] = plain_exp(x[i]);
}

static void exp_remainder(ptrdiff_t n, double scale, const double *x, double *out)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        double d = scale * x[i], difference = plain_exp(d) - 1 - d;
        double series = d * d * (1.0 / 2 + d * (1.0 / 6 + d * (1.0 / 24 + d * (1.0 / 120))));
        out[i] = fabs(d) < SP_SERIES_RANGE ? series : difference;
    }
}

/* From the odds of the less likely class, exp(-|link|), which never overflow. */
static void logistic(ptrdiff_t n, const double *link, const double *y, const double *w,
                     double *restrict r, double *restrict v)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        double odds = plain_exp(-fabs(link[i])), likely = 1 / (1 + odds), unlikely = odds * likely;
        double positive = link[i] > 0 ? 1.0 : 0.0;
        r[i] = w[i] * ((positive - y[i]) + (1 - 2 * positive) * unlikely);
        v[i] = w[i] * likely * unlikely;
    }
}

/* log(x) = m log 2 + 2 atanh(s), with x = 2^m f, f within a factor sqrt(2) of 1 and
 * s = (f - 1)/(f + 1). Then s^2 < 0.03, and 11 terms of the series leave under 1e-17. */
static void vector_log(ptrdiff_t n, const double *x, double *out)
{
    const uint64_t one = to_bits(1.0), to_next_power = one - to_bits(0x1.6a09e667f3bcdp-1);
    for (ptrdiff_t i = 0; i < n; i++) {
        uint64_t bits = to_bits(x[i]), exponent = (bits + to_next_power) >> 52;
        double f = from_bits(bits - (exponent << 52) + one);
        double m = from_bits(to_bits(ROUNDER) + exponent) - (ROUNDER + 1023);
        double s = (f - 1) / (f + 1), square = s * s, sum = 2.0 / 21;
        UNROLL for (int term = 19; term >= 1; term -= 2) sum = sum * square + 2.0 / term;
        out[i] = m * LN2_HIGH + (s * sum + m * LN2_LOW);
    }
}
