/* An adaptive Dormand-Prince 5(4) integrator for y' = f(y), with dense output and event location.
 * All memory belongs to the caller. A system that depends on time carries it as a component. */
#ifndef SP_ODE_H
#define SP_ODE_H

#include <stddef.h>

typedef enum {
    SP_ODE_ABORT = -1,   /* a callback asked to stop; passed on at once */
    SP_ODE_OK = 0,
    SP_ODE_OUTSIDE = 1,  /* from a callback: it is not defined at this point */
    SP_ODE_TOO_SMALL = 2 /* no step of at least h_min is acceptable */
} sp_ode_status;

/* Doubles of workspace per component. */
#define SP_ODE_WORK 9

typedef struct {
    ptrdiff_t n;
    /* Writes f(y) to dy and returns ABORT, OK or OUTSIDE. */
    int (*derivative)(void *context, const double *y, double *dy);
    void *context;
    const double *tolerance; /* n positive bounds on the local error, one per component */
    double *work;            /* SP_ODE_WORK * n */
    double h;                /* length of the last step tried */
    double h_next;           /* the controller's proposal after an accepted step */
    long steps, rejections;  /* running totals */
} sp_ode;

/* Sets the start of the next step: y and dy = f(y), n values each. */
void sp_ode_start(sp_ode *ode, const double *y, const double *dy);

/* One step of length h from the start, without control. On OK, *error is the root mean square of
 * the estimated local error over the tolerance. */
int sp_ode_attempt(sp_ode *ode, double h, double *error);

/* The first acceptable step of length h or less. The start does not move. */
int sp_ode_advance(sp_ode *ode, double h, double h_min);

/* The n values of y at a fraction s of the last step, to fourth order. */
void sp_ode_dense(const sp_ode *ode, double s, double *y);

/* Doubles of workspace per event function. */
#define SP_EVENTS_WORK 4

/* `count` continuous functions along one step, each of which fires on falling through zero. */
typedef struct {
    ptrdiff_t count;
    /* Writes out[only] at the fraction s of the step, or all of them if `only` is -1. Returns
     * ABORT, OK or OUTSIDE. */
    int (*values)(void *context, double s, ptrdiff_t only, double *out);
    void *context;
    const double *start; /* their values at s = 0 */
    /* How far each value can be trusted; `values` may widen it. A function that starts within its
     * band of zero fires only below -band, so the event that began the step does not repeat. */
    const double *band;
    double *work; /* SP_EVENTS_WORK * count */
} sp_events;

/* index is -1 when nothing fires. s is then the end, or a minimum too near zero to call. */
typedef struct {
    ptrdiff_t index;
    double s, slope;
} sp_event;

/* Finds the first event in (0, end], also where a function crosses and returns. */
int sp_events_first(const sp_events *events, double end, sp_event *first);

#endif
