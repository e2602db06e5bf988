#include <math.h>
#include <string.h>

#include "ode.h"

#define STAGES 7

/* Row i gives stage i + 1. The last row is the fifth-order solution, so the last stage is f there. */
static const double TABLEAU[STAGES - 1][STAGES - 1] = {
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
};

/* The fifth-order weights less the fourth-order ones. */
static const double ERROR[STAGES] = {
    71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40};

/* Weights of the s^2 (1 - s)^2 term that lifts the cubic Hermite interpolant to fourth order. */
static const double BUMP[STAGES] = {
    -12715105075.0 / 11282082432, 0, 87487479700.0 / 32700410799, -10690763975.0 / 1880347072,
    701980252875.0 / 199316789632, -1453857185.0 / 822651844, 69997945.0 / 29380423};

/* The controller aims below the tolerance and limits how fast the step may change. */
#define SAFETY 0.9
#define MOST_SHRINK 0.2
#define MOST_GROWTH 10.0
#define OUTSIDE_SHRINK 0.4

/* The workspace holds the stages, then the start, then the point being evaluated. */
static double *stage(const sp_ode *ode, int i) { return ode->work + i * ode->n; }
static double *origin(const sp_ode *ode) { return stage(ode, STAGES); }
static double *trial(const sp_ode *ode) { return stage(ode, STAGES + 1); }

/* out = base + h sum_i weight_i stage_i; base may be NULL for zero */
static void blend(const sp_ode *ode, const double *base, const double *weight, int count,
                  double *out)
{
    memset(out, 0, (size_t)ode->n * sizeof *out);
    for (int i = 0; i < count; i++) {
        const double *slope = stage(ode, i), factor = ode->h * weight[i];
        for (ptrdiff_t j = 0; j < ode->n; j++) out[j] += factor * slope[j];
    }
    if (base)
        for (ptrdiff_t j = 0; j < ode->n; j++) out[j] += base[j];
}

void sp_ode_start(sp_ode *ode, const double *y, const double *dy)
{
    memcpy(origin(ode), y, (size_t)ode->n * sizeof *y);
    memcpy(stage(ode, 0), dy, (size_t)ode->n * sizeof *dy);
}

int sp_ode_attempt(sp_ode *ode, double h, double *error)
{
    double *y = trial(ode), sum = 0;
    ode->h = h;
    for (int i = 1; i < STAGES; i++) {
        blend(ode, origin(ode), TABLEAU[i - 1], i, y);
        int status = ode->derivative(ode->context, y, stage(ode, i));
        if (status != SP_ODE_OK) return status;
    }
    blend(ode, NULL, ERROR, STAGES, y);
    for (ptrdiff_t j = 0; j < ode->n; j++) {
        double ratio = y[j] / ode->tolerance[j];
        sum += ratio * ratio;
    }
    *error = sqrt(sum / (double)ode->n);
    return isfinite(*error) ? SP_ODE_OK : SP_ODE_OUTSIDE;
}

/* The local error goes as h^5. */
static double step_factor(double error)
{
    return error > 0 ? fmax(MOST_SHRINK, fmin(MOST_GROWTH, SAFETY * pow(error, -0.2)))
                     : MOST_GROWTH;
}

int sp_ode_advance(sp_ode *ode, double h, double h_min)
{
    double most = MOST_GROWTH;
    do {
        double error;
        int status = sp_ode_attempt(ode, h, &error);
        if (status == SP_ODE_ABORT) return status;
        if (status == SP_ODE_OK && error <= 1) {
            ode->steps++;
            ode->h_next = h * fmin(most, step_factor(error));
            return SP_ODE_OK;
        }
        ode->rejections++;
        h *= status == SP_ODE_OK ? step_factor(error) : OUTSIDE_SHRINK;
        most = 1;
    } while (h > h_min);
    return SP_ODE_TOO_SMALL;
}

void sp_ode_dense(const sp_ode *ode, double s, double *y)
{
    const double *solution = TABLEAU[STAGES - 2], rest = 1 - s;
    double weight[STAGES];
    for (int i = 0; i < STAGES; i++)
        weight[i] = s * s * ((i < STAGES - 1 ? solution[i] : 0) * (3 - 2 * s) + BUMP[i] * rest * rest);
    weight[0] += s * rest * rest;
    weight[STAGES - 1] -= s * s * rest;
    blend(ode, origin(ode), weight, STAGES, y);
}
