cdef extern from "ode/ode.h" nogil:
    enum:
        SP_ODE_ABORT
        SP_ODE_OK
        SP_ODE_OUTSIDE
        SP_ODE_TOO_SMALL
        SP_ODE_WORK
        SP_EVENTS_WORK

    ctypedef struct sp_ode:
        Py_ssize_t n
        int (*derivative)(void*, const double*, double*) except -1 nogil
        void* context
        const double* tolerance
        double* work
        double h, h_next
        long steps, rejections

    ctypedef struct sp_events:
        Py_ssize_t count
        int (*values)(void*, double, Py_ssize_t, double*) except -1 nogil
        void* context
        const double* start
        const double* band
        double* work

    ctypedef struct sp_event:
        Py_ssize_t index
        double s, slope

    # A callback's exception comes back as SP_ODE_ABORT, which is -1.
    void sp_ode_start(sp_ode*, const double*, const double*)
    int sp_ode_attempt(sp_ode*, double, double*) except -1
    int sp_ode_advance(sp_ode*, double, double) except -1
    void sp_ode_dense(const sp_ode*, double, double*)
    int sp_events_first(const sp_events*, double, sp_event*) except -1
