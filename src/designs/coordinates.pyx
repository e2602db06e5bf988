"""The design of a loss of the coefficients themselves: each column has a single entry.

That entry puts its coordinate of the link on a scale where the curvature is about 1.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from sparsepath._core.design cimport Column
from sparsepath._core.kernels cimport sp_columns


cdef struct Entry:
    Py_ssize_t row
    double value


cdef inline Entry entry_of(Column column) noexcept nogil:
    return (<const Entry*>column)[0]


@cython.final
cdef class Coordinates(Design):
    cdef CoefficientLoss loss
    cdef Entry* entries
    cdef Py_ssize_t* rows

    cdef int set_moments(self, Py_ssize_t j) except -1 nogil:
        return 0

    cdef void note(self, Py_ssize_t j, const double* r, const double* v) noexcept nogil:
        cdef Entry entry = self.entries[j]
        self.gradient[j] = entry.value * r[entry.row]
        if v != NULL:
            self.curvature[j] = entry.value * entry.value * v[entry.row]

    cdef int survey(self, const double* r) except -1 nogil:
        return self.sweep(r, NULL)

    cdef int sweep(self, const double* r, const double* v) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.p):
            self.note(j, r, v)
        return 0

    cdef int sample(
        self, Py_ssize_t count, const int* features, const double* r, const double* v
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            self.note(features[i], r, v)
        return 0

    cdef Column hold(self, Py_ssize_t j) except NULL nogil:
        return <Column>(self.entries + j)

    cdef void release(self, Column column) noexcept nogil:
        pass

    cdef const double* expand(self, Column column, double* space) noexcept nogil:
        memset(space, 0, self.n * sizeof(double))
        space[entry_of(column).row] = entry_of(column).value
        return space

    cdef void combine(
        self, Py_ssize_t k, sp_columns columns, const double* coef, const double* base, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        if base == NULL:
            memset(out, 0, self.n * sizeof(double))
        elif base != out:
            memcpy(out, base, self.n * sizeof(double))
        for i in range(k):
            out[entry_of(columns[i]).row] += entry_of(columns[i]).value * coef[i]

    cdef void products(
        self, Py_ssize_t k, sp_columns columns, const double* r, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(k):
            out[i] = entry_of(columns[i]).value * r[entry_of(columns[i]).row]

    cdef void squares(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(k):
            out[i] = entry_of(columns[i]).value ** 2 * v[entry_of(columns[i]).row]

    cdef void list_rows(self, Py_ssize_t k, sp_columns columns) noexcept nogil:
        """Their rows in `rows`, and their values in `work`."""
        cdef Py_ssize_t i
        for i in range(k):
            self.rows[i], self.work[i] = entry_of(columns[i]).row, entry_of(columns[i]).value

    cdef void sandwich(
        self, Py_ssize_t k, sp_columns columns, const double* x, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        self.list_rows(k, columns)
        for i in range(k):
            out[i] = self.work[i] * x[i]
        self.loss.apply(v, k, self.rows, out)
        for i in range(k):
            out[i] *= self.work[i]

    cdef void gram(
        self, Py_ssize_t k, sp_columns columns, const double* v, double* out, Py_ssize_t ld
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        self.list_rows(k, columns)
        self.loss.square(v, k, self.rows, out, ld)
        for i in range(k):
            for j in range(i + 1):
                out[i * ld + j] *= self.work[i] * self.work[j]

    cdef void cross(
        self, Py_ssize_t k, sp_columns columns, Column other, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        self.list_rows(k, columns)
        self.loss.block(v, k, self.rows, entry_of(other).row, out)
        for i in range(k):
            out[i] *= self.work[i] * entry_of(other).value


cdef Design make_coordinates(Design columns, CoefficientLoss loss):
    """From a sparse design with one positive entry in each column, and at most one in each row."""
    cdef Py_ssize_t j
    cdef Coordinates design = Coordinates()
    X, weights = columns.owner
    design.setup(X, columns.p, weights, False, False)
    design.loss, design.first = loss, design.arena.doubles(design.p)
    design.entries = <Entry*>design.arena.take(design.p * sizeof(Entry))
    design.rows = <Py_ssize_t*>design.arena.take(design.p * sizeof(Py_ssize_t))
    for j, (value, row) in enumerate(zip(X[0].tolist(), X[1].tolist())):
        design.entries[j] = Entry(row, value)
        design.center[j], design.scale[j] = 0, 1
        design.first[j] = loss.start[design.entries[j].row] / design.entries[j].value
        design.norm[j] = sqrt(design.w[0]) * design.entries[j].value
        design.quartic[j] = design.w[0] * design.entries[j].value ** 4
    return design
