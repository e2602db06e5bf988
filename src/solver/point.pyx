"""The coefficients on the working set, rho and eta, and the objective's derivatives there.

The arrays are const to every other module, which is why this one casts them.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, isfinite
from libc.string cimport memcpy, memmove

from sparsepath._core.kernels cimport clip, larger, simd, smaller, sp_trip
from sparsepath._core.penalty cimport Terms
from sparsepath._core.working_set cimport WorkingColumn

cdef double LARGEST_CURVATURE = 1e30  # of the penalty over the loss's; stands for infinity


cdef void differentiate_rows(void* point, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    (<Point>point).loss.derivatives_of(
        first, last, (<Point>point).link, <double*>(<Point>point).r, <double*>(<Point>point).v
    )


cdef inline void swap(const double* values, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef double* x = <double*>values
    x[i], x[j] = x[j], x[i]


cdef inline void rotate(const double* values, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Entry `first` goes to `last`, and those between move down."""
    cdef double* x = <double*>values
    cdef double moved = x[first]
    memmove(x + first, x + first + 1, (last - first) * sizeof(double))
    x[last] = moved


@cython.final
cdef class Point:
    def __cinit__(self, WorkingSet working, Loss loss):
        self.working, self.design, self.loss = working, working.design, loss
        self.link, self.r = working.arena.doubles(loss.n), working.arena.doubles(loss.n)
        self.v, self.base = loss.first_curvature(working.arena), loss.offset
        if working.lower != NULL:
            self.base = working.arena.doubles(loss.n)
            memcpy(<double*>self.base, loss.offset, loss.n * sizeof(double))
        working.track(&self.theta, sizeof(double))
        working.track(&self.g, sizeof(double))
        working.track(&self.a, sizeof(double))
        working.track(&self.penalty_gradient, sizeof(double))
        working.track(&self.penalty_curvature, sizeof(double))
        working.track(&self.penalty_gradient_rate, sizeof(double))
        working.track(&self.kkt_residual, sizeof(double))

    cdef void set_penalty(self, Penalty penalty, double eta, int direction) noexcept:
        self.penalty, self.eta, self.direction = penalty, eta, direction

    cdef void set_rho(self, double rho) noexcept nogil:
        self.rho = rho

    cdef double parameter(self) noexcept nogil:
        """The one of rho and eta that moves."""
        return self.eta if self.direction else self.rho

    cdef void set_parameter(self, double value) noexcept nogil:
        if self.direction:
            self.eta = value
        else:
            self.rho = value

    cdef void set_coefficient(self, Py_ssize_t slot, double theta) noexcept nogil:
        (<double*>self.theta)[slot] = theta

    cdef void set_coefficients(self, const double* theta) noexcept nogil:
        """All the active ones."""
        memcpy(<double*>self.theta, theta, self.working.k * sizeof(double))

    cdef void step(self, double length, const double* direction, Py_ssize_t count) noexcept nogil:
        """theta += length * direction, in the first slots."""
        simd.axpy(count, length, direction, <double*>self.theta)

    cdef void set_on_line(self, const double* origin, double s, const double* rate) noexcept nogil:
        """theta = origin + s * rate"""
        cdef Py_ssize_t i
        cdef double* theta = <double*>self.theta
        for i in range(self.working.k):
            theta[i] = origin[i] + s * rate[i]

    cdef double prox(self, Py_ssize_t slot, double y) noexcept nogil:
        """The theta with theta + penalty_gradient / a = y.

        Where P''(0) is infinite theta is flat at its zeros, but y crosses them smoothly.
        """
        cdef double a = self.a[slot], rho = self.working.members[slot].factor * self.rho
        return copysign(self.penalty.shrink(a, a * fabs(y), rho, self.eta), y)

    cdef void set_by_prox(self, const double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.working.k):
            self.set_coefficient(i, self.prox(i, y[i]))

    cdef void update_rows(self) noexcept nogil:
        """The link, r and v."""
        self.design.combine(
            self.working.k, self.working.columns, self.theta, self.base, <double*>self.link
        )
        self.loss.derivatives(self.link, <double*>self.r, <double*>self.v)
        self.version += not self.loss.quadratic

    cdef void update_rows_and_gradients(self) noexcept nogil:
        """Those and the active gradients, in one read of the columns. The loss is blockwise."""
        cdef sp_trip trip = sp_trip(
            self.theta, self.base, <double*>self.link, <double*>self.r, differentiate_rows,
            <void*>self,
        )
        self.design.round_trip(self.working.k, self.working.columns, &trip, <double*>self.g)
        self.version += not self.loss.quadratic

    cdef bint update_penalty(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Its three derivatives in some active slots. False outside its domain."""
        cdef Py_ssize_t i
        cdef const WorkingColumn* member
        cdef Terms terms
        cdef double sign, rho, check = 0
        cdef double* gradient = <double*>self.penalty_gradient
        cdef double* curvature = <double*>self.penalty_curvature
        cdef double* rate = <double*>self.penalty_gradient_rate
        cdef bint unbounded = self.penalty.infinite_curvature_at_zero and self.eta != 2
        for i in range(first, last):
            member = &self.working.members[i]
            if member.factor == 0:
                gradient[i] = curvature[i] = rate[i] = 0
                continue
            sign = copysign(1, self.theta[i]) if self.penalty.smooth else member.sign
            rho = member.factor * self.rho
            terms = self.penalty.terms(sign * self.theta[i], member.piece, rho, self.eta)
            gradient[i], curvature[i] = sign * terms.first, terms.second
            if unbounded or terms.second == INFINITY:
                curvature[i] = smaller(LARGEST_CURVATURE * self.a[i], terms.second)
            if self.direction:
                rate[i] = sign * self.direction * self.eta * terms.by_eta
            else:
                rate[i] = -sign * rho * terms.by_rho if rho > 0 else 0
            check += terms.first
        return isfinite(check)

    cdef void update_gradients(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        self.design.products(
            last - first, self.working.columns + first, self.r, <double*>self.g + first
        )

    cdef void update_curvatures(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* a = <double*>self.a
        if not self.loss.quadratic:
            self.design.squares(last - first, self.working.columns + first, self.v, a + first)
            for i in range(first, last):
                a[i] = larger(a[i], DBL_MIN)

    cdef double update_kkt_residuals(self) noexcept nogil:
        """From g. Returns the largest per unit of norm."""
        cdef Py_ssize_t i
        cdef double limit, worst = 0, check = 0
        cdef double* gradient = <double*>self.penalty_gradient
        cdef double* residual = <double*>self.kkt_residual
        cdef const WorkingColumn* members = self.working.members
        for i in range(self.working.k):
            if self.penalty.infinite_curvature_at_zero and self.theta[i] == 0:
                # Zero stands for any coefficient that underflows, and so for a range of gradients.
                limit = self.penalty.terms(DBL_MIN, 0, members[i].factor * self.rho, self.eta).first
                gradient[i] = clip(-self.g[i], -limit, limit)
            residual[i] = self.g[i] + gradient[i]
            worst = larger(worst, fabs(residual[i]) / members[i].norm)
            check += residual[i]
        return worst if isfinite(check) else INFINITY

    cdef void add_penalty_product(self, const double* x, double* out) noexcept nogil:
        """out += D x, for the penalty's Hessian D on the active set."""
        cdef Py_ssize_t i
        for i in range(self.working.k):
            out[i] += self.penalty_curvature[i] * x[i]

    cdef void set_gradients(
        self, Py_ssize_t first, Py_ssize_t last, const double* g
    ) noexcept nogil:
        """`g` is by slot, like `rate` below."""
        memcpy(<double*>self.g + first, g + first, (last - first) * sizeof(double))

    cdef void step_gradients(
        self, Py_ssize_t first, Py_ssize_t last, double length, const double* rate
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* g = <double*>self.g
        for i in range(first, last):
            g[i] += length * rate[i]

    cdef void set_penalty_curvature(self, const double* curvature) noexcept nogil:
        memcpy(<double*>self.penalty_curvature, curvature, self.working.k * sizeof(double))

    cdef void correct_link(self, const double* link) noexcept nogil:
        """Take a link that differs only by rounding, so that a factor of H stays current."""
        memcpy(<double*>self.link, link, self.loss.n * sizeof(double))
        self.loss.derivatives(self.link, <double*>self.r, <double*>self.v)

    cdef void view_rows(self, const double* link, const double* v) noexcept nogil:
        """Use the caller's arrays in place of these two. The caller puts the old ones back."""
        self.link, self.v = link, v

    cdef void clear_slot(self, Py_ssize_t slot) noexcept nogil:
        cdef double norm = self.working.members[slot].norm
        self.set_coefficient(slot, 0)
        (<double*>self.g)[slot] = 0
        (<double*>self.a)[slot] = norm * norm

    cdef void swap_slots(self, Py_ssize_t slot, Py_ssize_t other) noexcept nogil:
        """Of watched columns."""
        swap(self.theta, slot, other)
        swap(self.g, slot, other)
        swap(self.a, slot, other)

    cdef void add_to_base(self, Py_ssize_t slot, double theta) noexcept nogil:
        self.design.combine(1, self.working.columns + slot, &theta, self.base, <double*>self.base)

    cdef void retire_slot(self, Py_ssize_t slot) noexcept nogil:
        """Follow `WorkingSet.deactivate`, and set that coefficient to 0."""
        cdef Py_ssize_t last = self.working.k
        rotate(self.theta, slot, last)
        rotate(self.g, slot, last)
        rotate(self.a, slot, last)
        rotate(self.penalty_gradient, slot, last)
        rotate(self.penalty_curvature, slot, last)
        rotate(self.penalty_gradient_rate, slot, last)
        self.set_coefficient(last, 0)
