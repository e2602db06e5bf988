"""A smooth convex function that is written in Python. v ends with the link it belongs to."""

cimport cython
from libc.math cimport NAN, fabs
from libc.string cimport memcpy

from sparsepath._core.coefficient_loss cimport CoefficientLoss
from sparsepath._core.kernels cimport larger, smaller
from sparsepath._core.memory cimport address

import numpy as np

# With next to no gradient left, a curvature that has all but gone (from 1) shows that the minimum
# is at infinity. The gradient is measured against y.
cdef double VANISHED_GRADIENT = 1e-10, VANISHED_CURVATURE = 1e-4


cdef object copied(const void* values, Py_ssize_t count, object dtype=np.float64):
    array = np.empty(count, dtype)
    memcpy(address(array), values, array.nbytes)
    return array


@cython.final
cdef class PythonFunction(CoefficientLoss):
    """`function` has the methods that are asked for below. Each returns a float64 array."""

    cdef object function, error
    cdef bint failed
    cdef bint levelled_off  # at the last point that was evaluated
    cdef double first_unit

    def __cinit__(self, function, double unit):
        self.function, self.first_unit = function, unit

    cdef int prepare(self, bint fit_intercept) except -1:
        self.width = 2 * self.n
        return CoefficientLoss.prepare(self, fit_intercept)

    cdef int check(self) except -1 nogil:
        if self.failed:
            with gil:
                raise self.error
        return 0

    cdef void ask(
        self, const char* method, const double* link, const double* x, Py_ssize_t x_size,
        const Py_ssize_t* rows, Py_ssize_t count, double* out, Py_ssize_t out_size,
    ) noexcept nogil:
        """out = method(link, x, rows), where an argument that is NULL is left out."""
        cdef Py_ssize_t i
        if not self.failed:
            with gil:
                try:
                    arguments = [copied(link, self.n)]
                    if x != NULL:
                        arguments.append(copied(x, x_size))
                    if rows != NULL:
                        arguments.append(copied(rows, count, np.intp))
                    result = getattr(self.function, method.decode())(*arguments)
                    memcpy(out, address(result), out_size * sizeof(double))
                except BaseException as error:  # the solver's inner loops cannot pass it on
                    self.error, self.failed = error, True
        for i in range(out_size if self.failed else 0):
            out[i] = NAN

    cdef void derivatives(self, const double* link, double* r, double* v) noexcept nogil:
        cdef Py_ssize_t i
        cdef double flattest = 1
        self.ask("gradient", link, NULL, 0, NULL, 0, r, self.n)
        if r[0] != r[0]:
            return
        self.ask("diagonal", link, NULL, 0, NULL, 0, v, self.n)
        memcpy(v + self.n, link, self.n * sizeof(double))
        self.unit = self.first_unit
        for i in range(self.n):
            self.unit = larger(self.unit, fabs(link[i]))
            if link[i] != 0:
                flattest = smaller(flattest, v[i])
        self.levelled_off = flattest < VANISHED_CURVATURE and (
            self.norm(r) < VANISHED_GRADIENT * self.y_norm
        )

    cdef void weigh(self, const double* v, double* x) noexcept nogil:
        self.ask("weigh", v + self.n, x, self.n, NULL, 0, x, self.n)

    cdef void apply(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, double* x
    ) noexcept nogil:
        self.ask("apply", v + self.n, x, count, rows, count, x, count)

    cdef void block(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, Py_ssize_t other,
        double* out,
    ) noexcept nogil:
        cdef double column = other
        self.ask("column", v + self.n, &column, 1, rows, count, out, count)

    cdef void square(
        self, const double* v, Py_ssize_t count, const Py_ssize_t* rows, double* out, Py_ssize_t ld
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double row
        for i in range(count):
            row = i
            self.ask("row", v + self.n, &row, 1, rows, count, out + i * ld, i + 1)

    cdef double remainder(
        self, const double* link, const double* v, const double* direction, double step
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double result
        for i in range(self.n):
            self.work[i] = step * direction[i]
        self.ask("remainder", link, self.work, self.n, NULL, 0, &result, 1)
        return result

    cdef double deviance(self, const double* link) noexcept nogil:
        cdef double value
        self.ask("value", link, NULL, 0, NULL, 0, &value, 1)
        return 2 * value

    cdef bint classifies(self, const double* link) noexcept nogil:
        return self.levelled_off

    cdef bint interpolates(self, const double* link, const double* r) noexcept nogil:
        return self.levelled_off
