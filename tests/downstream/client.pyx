# cython: freethreading_compatible=True
"""Calls every function of the compiled interface, without the GIL."""

from sparsepath.cython_api cimport *

import numpy as np


cdef int refuse(void* context, Py_ssize_t n, const double* link, double* out) noexcept nogil:
    return 7


def threshold(const char* name, double eta, double a, double b, double rho):
    cdef sp_penalty* penalty
    with nogil:
        penalty = sp_penalty_new(name, eta)
        b = sp_threshold(penalty, a, b, rho)
        sp_penalty_free(penalty)
    return b


def path(X, y, const char* loss, const char* name, double eta, Py_ssize_t extra=0, **options):
    """The status, and a row of rho, intercept and coefficients for each stored point."""
    cdef const double[::1] entries = X.ravel(order="K"), response = y.ravel(), values
    cdef Py_ssize_t i, n = X.shape[0], p = X.shape[1]
    cdef bint row_major = X.flags.c_contiguous
    cdef double[:, ::1] table
    cdef sp_loss broken = sp_loss(refuse, refuse, refuse, NULL)
    cdef sp_penalty* penalty = NULL
    cdef sp_problem* problem = NULL
    cdef sp_path* result = NULL
    try:
        with nogil:
            penalty = sp_penalty_new(name, eta)
            problem = sp_problem_new(n, p, &entries[0], row_major)
            if loss[0]:
                sp_problem_set_loss(problem, loss, &response[0], 0.5)
            else:
                sp_problem_set_callbacks(problem, &broken)
        for key, value in options.items():
            values = np.array(value, dtype=float, ndmin=1)
            sp_problem_set(problem, key.encode(), &values[0])
        with nogil:
            result = sp_fit_path(problem, penalty)
        table = np.empty((sp_path_length(result) + extra, p + 2))
        with nogil:
            for i in range(table.shape[0]):
                sp_path_point(result, i, &table[i, 0], &table[i, 1], &table[i, 2])
        return sp_path_status(result).decode(), np.asarray(table)
    finally:
        sp_path_free(result)
        sp_problem_free(problem)
        sp_penalty_free(penalty)
