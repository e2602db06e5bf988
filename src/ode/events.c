/* Event location. Each function is sampled at four points of the step. The cubic through them shows
 * where it may dip between samples, and real evaluations then settle whether it does. */
#include <math.h>

#include "ode.h"

#define NODES 3 /* samples after the start, evenly spaced */
#define MOST_ROOT_STEPS 100
#define MOST_DIP_STEPS 8
/* A cubic's minimum is doubted by this share of the function's largest second difference. */
#define CUBIC_DOUBT 0.25
#define ROOT_WIDTH 1e-15

typedef struct {
    double s, value;
} sample;

/* The level whose crossing fires function i. */
static double level(const sp_events *e, ptrdiff_t i)
{
    return e->start[i] > e->band[i] ? 0 : fmin(e->start[i], 0) - e->band[i];
}

static sample node(const sp_events *e, ptrdiff_t i, int index, double end)
{
    double value = index ? e->work[(index - 1) * e->count + i] : e->start[i];
    return (sample){end * index / NODES, value - level(e, i)};
}

static int evaluate(const sp_events *e, ptrdiff_t i, sample *at)
{
    double *out = e->work + NODES * e->count;
    int status = e->values(e->context, at->s, i, out);
    at->value = out[i] - level(e, i);
    return status;
}

/* The cubic through the nodes, in powers of x = NODES s / end. */
static void fit_cubic(const sp_events *e, ptrdiff_t i, double c[4])
{
    double v[4];
    for (int k = 0; k <= NODES; k++) v[k] = node(e, i, k, 1).value;
    double second = v[2] - 2 * v[1] + v[0], third = v[3] - 3 * v[2] + 3 * v[1] - v[0];
    c[0] = v[0];
    c[1] = v[1] - v[0] - second / 2 + third / 3;
    c[2] = (second - third) / 2;
    c[3] = third / 6;
}

static double cubic(const double c[4], double x) { return c[0] + x * (c[1] + x * (c[2] + x * c[3])); }

static double cubic_slope(const double c[4], double x) { return c[1] + x * (2 * c[2] + 3 * x * c[3]); }

/* Where the cubic has a local minimum that may reach the band; 0 if nowhere. */
static double suspect_dip(const double c[4], double band)
{
    double discriminant = c[2] * c[2] - 3 * c[1] * c[3];
    if (!(discriminant > 0)) return 0;
    double root = sqrt(discriminant);
    double x = c[2] > 0 ? -c[1] / (c[2] + root) : (root - c[2]) / (3 * c[3]);
    double curvature = fmax(fabs(2 * c[2] + 6 * c[3]), fabs(2 * c[2] + 12 * c[3]));
    return x > 0 && x < NODES && cubic(c, x) < band + CUBIC_DOUBT * curvature ? x : 0;
}

/* Parabolic steps down from *low, between a and b, until it is negative or clearly will not be. */
static int descend(const sp_events *e, ptrdiff_t i, sample a, sample b, sample *low)
{
    int status = evaluate(e, i, low);
    for (int step = 0; status == SP_ODE_OK && low->value >= 0 && step < MOST_DIP_STEPS; step++) {
        double left = (low->value - a.value) / (low->s - a.s);
        double right = (b.value - low->value) / (b.s - low->s);
        double quadratic = (right - left) / (b.s - a.s);
        double move = -(left + quadratic * (low->s - a.s)) / (2 * quadratic);
        double drop = quadratic * move * move;
        sample next = {low->s + move, 0};
        if (!(quadratic > 0 && next.s > a.s && next.s < b.s)) break;
        if (low->value - 10 * drop > e->band[i] || drop < 0.01 * e->band[i]) break;
        status = evaluate(e, i, &next);
        if (next.value < low->value) {
            *(move > 0 ? &a : &b) = *low;
            *low = next;
        } else {
            *(move > 0 ? &b : &a) = next;
        }
    }
    return status;
}

/* The zero between a (positive) and b (negative): Newton on the cubic for a first guess, then
 * secant steps, with bisection whenever they leave the bracket or fail to halve the value. */
static int locate(const sp_events *e, ptrdiff_t i, sample a, sample b, double end, sp_event *event)
{
    double c[4], unit = end / NODES;
    fit_cubic(e, i, c);
    double x = (a.s + (b.s - a.s) * a.value / (a.value - b.value)) / unit;
    for (int step = 0; step < 3; step++) x -= cubic(c, x) / cubic_slope(c, x);
    double slope = cubic_slope(c, x) / unit;
    sample at = {x * unit, 0}, before = {0, INFINITY};
    for (int step = 0; step < MOST_ROOT_STEPS; step++) {
        if (!(at.s > a.s && at.s <= b.s)) at.s = (a.s + b.s) / 2;
        int status = evaluate(e, i, &at);
        if (status != SP_ODE_OK) return status;
        if (step) slope = (at.value - before.value) / (at.s - before.s);
        *event = (sp_event){i, at.s, slope};
        *(at.value > 0 ? &a : &b) = at;
        if (fabs(at.value) <= e->band[i] / 2 || b.s - a.s <= ROOT_WIDTH * end) break;
        int slow = fabs(at.value) > fabs(before.value) / 2;
        before = at;
        at.s = slow ? (a.s + b.s) / 2 : at.s - at.value / slope;
    }
    return SP_ODE_OK;
}

/* Moves *first to function i's event, if that comes earlier. */
static int examine(const sp_events *e, ptrdiff_t i, double end, sp_event *first)
{
    double c[4];
    fit_cubic(e, i, c);
    double dip = suspect_dip(c, e->band[i]) * end / NODES;
    for (int k = 0; k < NODES; k++) {
        sample a = node(e, i, k, end), b = node(e, i, k + 1, end);
        int status = SP_ODE_OK;
        if (a.s >= first->s) break;
        if (b.value >= 0 && dip > a.s && dip < b.s) {
            sample low = {dip, 0};
            if ((status = descend(e, i, a, b, &low)) != SP_ODE_OK) return status;
            if (low.value < 0)
                b = low;
            else if (low.value < e->band[i] && level(e, i) == 0 && low.s < first->s)
                *first = (sp_event){-1, low.s, 0};
        }
        if (!(b.value < 0)) continue;
        /* The cubic spares an evaluation where it is clearly still positive at the best event. */
        double x = first->s * NODES / end;
        if (first->s < b.s && !dip && cubic(c, x) > CUBIC_DOUBT * (fabs(c[2]) + 6 * fabs(c[3])))
            break;
        sp_event event;
        if ((status = locate(e, i, a, b, end, &event)) != SP_ODE_OK) return status;
        if (event.s < first->s || (first->index < 0 && event.s == first->s)) *first = event;
        break;
    }
    return SP_ODE_OK;
}

/* The function that looks, by a chord, like the first to fire; -1 if no node is negative. */
static ptrdiff_t likely_first(const sp_events *e)
{
    for (int k = 0; k < NODES; k++) {
        ptrdiff_t best = -1;
        double earliest = INFINITY;
        for (ptrdiff_t i = 0; i < e->count; i++) {
            double a = node(e, i, k, 1).value, b = node(e, i, k + 1, 1).value;
            if (b < 0 && a / (a - b) < earliest) earliest = a / (a - b), best = i;
        }
        if (best >= 0) return best;
    }
    return -1;
}

/* Whether the nodes stay so far above the band, for their spread, that no cubic dips to it. */
static int clear(const sp_events *e, ptrdiff_t i)
{
    double low = e->start[i], high = low;
    for (int k = 0; k < NODES; k++) {
        double value = e->work[k * e->count + i];
        low = value < low ? value : low;
        high = value > high ? value : high;
    }
    return low - e->band[i] > 2 * (high - low) || low == INFINITY;
}

int sp_events_first(const sp_events *events, double end, sp_event *first)
{
    int status = SP_ODE_OK;
    *first = (sp_event){-1, end, 0};
    for (int k = 1; k <= NODES && status == SP_ODE_OK; k++)
        status = events->values(events->context, end * k / NODES, -1,
                                events->work + (k - 1) * events->count);
    if (status != SP_ODE_OK) return status;
    ptrdiff_t likely = likely_first(events);
    if (likely >= 0) status = examine(events, likely, end, first);
    for (ptrdiff_t i = 0; i < events->count && status == SP_ODE_OK; i++)
        if (i != likely && !clear(events, i)) status = examine(events, i, end, first);
    return status;
}
