"""The coefficients on the working set, rho and eta, and the objective's derivatives there.

The arrays are const to every other module, which is why this one casts them.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, isfinite
from libc.string cimport memcpy, memmove, memset

from sparsepath._core.kernels cimport larger, simd, smaller, sp_trip
from sparsepath._core.penalty cimport Terms
from sparsepath._core.working_set cimport WorkingColumn

cdef double LARGEST_CURVATURE = 1e30  # of the penalty over the loss's; stands for infinity
# The same across a group's u. Conjugate gradients must resolve steps that are so much shorter.
cdef double LARGEST_TURNING = 1e9
cdef double LEAST_CURVATURE = 1e-12  # over the squared norm, for the offset of y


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
        if self.design.has_plural:
            self.polar, self.line_link = Polar(working), working.arena.doubles(loss.n)

    cdef const double* line_column(self, Py_ssize_t slot, double* space) noexcept nogil:
        """The values of a group's `line`, written to `space` if they are not at hand."""
        cdef int size = self.working.members[slot].size
        if size == 1:
            return self.design.expand(self.working.columns[slot], space)
        if slot >= self.working.k:
            self.polar.face(slot, self.g, -1)
        self.design.combine(size, self.working.columns + slot, self.polar.way + slot, NULL, space)
        return space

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
        """Of a single column, or of any that is watched."""
        (<double*>self.theta)[slot] = theta
        if self.polar is not None:
            self.polar.y[slot] = theta

    cdef void set_on_own_line(self, Py_ssize_t slot, double theta) noexcept nogil:
        """The coefficient of a group's `line`; of one that has just left, along its last u."""
        if self.working.members[slot].size == 1:
            self.set_coefficient(slot, theta)
        else:
            self.polar.resize(slot, theta, <double*>self.theta)

    cdef void set_coordinates(self, const double* x) noexcept nogil:
        """All the active ones."""
        memcpy(<double*>self.coordinates(), x, self.working.k * sizeof(double))
        if self.polar is not None:
            self.polar.derive(self.working.k, <double*>self.theta)

    cdef void step(self, double share, const double* direction, Py_ssize_t count) noexcept nogil:
        """Add a share of the direction to the coordinates of the first slots."""
        simd.axpy(count, share, direction, <double*>self.coordinates())
        if self.polar is not None:
            self.polar.derive(count, <double*>self.theta)

    cdef void set_on_line(self, const double* origin, double s, const double* rate) noexcept nogil:
        """theta = origin + s * rate, which no path with a plural group is."""
        cdef Py_ssize_t i
        cdef double* theta = <double*>self.theta
        for i in range(self.working.k):
            theta[i] = origin[i] + s * rate[i]

    cdef double prox(self, Py_ssize_t slot, double y) noexcept nogil:
        """The theta with theta + penalty_gradient / a = y.

        Where P''(0) is infinite theta is flat at its zeros, but y crosses them smoothly. Such a
        penalty needs no offset, so its coordinates are theta.
        """
        cdef double a = self.a[slot], rho = self.working.members[slot].factor * self.rho
        return copysign(self.penalty.shrink(a, a * fabs(y), rho, self.eta), y)

    cdef void prox_all(self, double* y) noexcept nogil:
        """The same in place, for all active groups."""
        cdef Py_ssize_t i, slot = 0, size
        cdef double radius, t
        while slot < self.working.k:
            size = self.working.members[slot].size
            if size == 1:
                y[slot] = self.prox(slot, y[slot])
            else:
                radius = length(size, y + slot)
                t = self.prox(slot, radius)
                for i in range(slot, slot + size if radius > 0 else slot):
                    y[i] = t * (y[i] / radius)
            slot += size

    cdef void set_by_prox(self, const double* y) noexcept nogil:
        memcpy(<double*>self.coordinates(), y, self.working.k * sizeof(double))
        self.prox_all(<double*>self.coordinates())
        if self.polar is not None:
            self.polar.derive(self.working.k, <double*>self.theta)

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
            if member.size != 1:
                check += self.update_group(i) if member.size else 0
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

    cdef double update_group(self, Py_ssize_t slot) noexcept nogil:
        """The same for a plural group, with its frame. Returns P'."""
        cdef Py_ssize_t i
        cdef const WorkingColumn* member = &self.working.members[slot]
        cdef double t = self.polar.size[slot], rho = member.factor * self.rho, across, rate
        cdef double offset = self.polar.offset[slot], largest = LARGEST_CURVATURE * self.a[slot]
        cdef Terms terms = self.penalty.terms(t, member.piece, rho, self.eta)
        if self.penalty.smooth:
            across = smaller(largest, terms.first / t if terms.first > 0 else terms.second)
        else:
            t = larger(t, terms.first / (LARGEST_TURNING * self.a[slot]))
            across = terms.first / t if t > 0 else terms.second
        self.polar.stretch[slot] = 1 + offset / t if offset and t > 0 else 1
        self.polar.set_mirror(slot, terms.first or terms.second or offset or rho == 0)
        if self.direction:
            rate = self.direction * self.eta * terms.by_eta
        else:
            rate = -rho * terms.by_rho if rho > 0 else 0
        for i in range(slot, slot + member.size):
            (<double*>self.penalty_gradient)[i] = terms.first * self.polar.way[i]
            (<double*>self.penalty_gradient_rate)[i] = rate * self.polar.way[i]
            (<double*>self.penalty_curvature)[i] = across
        (<double*>self.penalty_curvature)[slot] = smaller(largest, terms.second)
        return terms.first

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
        for i in range(first, last if self.polar is not None else 0):
            if self.working.members[i].size > 1:
                self.update_group_curvature(i)

    cdef void update_group_curvature(self, Py_ssize_t slot) noexcept nogil:
        """That of its line, if that may jump. Else it is only a scale, and the mean will do."""
        cdef Py_ssize_t i, end = self.working.end_of(slot)
        cdef double total = 0
        if self.loss.quadratic and self.design.standardize:
            return
        if self.penalty.convex:
            for i in range(slot, end):
                total += self.working.members[i].norm ** 2 if self.loss.quadratic else self.a[i]
            total /= end - slot
        else:
            total = self.loss.energy(self.v, self.line_column(slot, self.line_link))
        for i in range(slot, end):
            (<double*>self.a)[i] = larger(total, DBL_MIN)

    cdef void set_offset(self, Py_ssize_t slot) noexcept nogil:
        """That of a plural group's y, from the penalty's gradient here. theta stays."""
        cdef double a = larger(self.a[slot], LEAST_CURVATURE * self.working.reach(slot) ** 2)
        cdef double offset = self.along(slot, self.penalty_gradient) / a
        if not self.penalty.smooth:
            self.polar.offset[slot] = offset if 0 < offset < INFINITY else 0
            self.polar.resize(slot, larger(0, self.polar.size[slot]), <double*>self.theta)
            self.polar.derive_group(slot, <double*>self.theta)
            self.update_group(slot)

    cdef void set_offsets(self) noexcept nogil:
        """Those of all groups, at an evaluated point. Coordinates from before are then void."""
        cdef Py_ssize_t slot
        if self.polar is None or self.penalty.smooth:
            return
        self.update_curvatures(0, self.working.k)
        for slot in range(self.working.k):
            if self.working.members[slot].size > 1:
                self.set_offset(slot)

    cdef void balance_underflow(self, Py_ssize_t slot) noexcept nogil:
        """Zero stands for any coefficient that underflows, and so for a range of gradients."""
        cdef const WorkingColumn* member = &self.working.members[slot]
        cdef Py_ssize_t i
        cdef double limit = self.penalty.terms(DBL_MIN, 0, member.factor * self.rho, self.eta).first
        cdef double pull = length(member.size, self.g + slot)
        for i in range(slot, slot + member.size):
            (<double*>self.penalty_gradient)[i] = -self.g[i] * (limit / pull if pull > limit else 1)

    cdef double update_kkt_residuals(self) noexcept nogil:
        """From g. Returns the largest per unit of norm."""
        cdef Py_ssize_t i
        cdef double worst = 0, check = 0
        cdef const double* gradient = self.penalty_gradient
        cdef double* residual = <double*>self.kkt_residual
        cdef const WorkingColumn* members = self.working.members
        for i in range(self.working.k):
            if self.penalty.infinite_curvature_at_zero and members[i].size:
                if self.line(i).theta == 0:
                    self.balance_underflow(i)
            residual[i] = self.g[i] + gradient[i]
            worst = larger(worst, fabs(residual[i]) / members[i].norm)
            check += residual[i]
        return worst if isfinite(check) else INFINITY

    cdef void add_penalty_product(self, const double* x, double* out) noexcept nogil:
        """out += D x, for the penalty's Hessian D on the active set, in the frame."""
        cdef Py_ssize_t i
        for i in range(self.working.k):
            out[i] += self.penalty_curvature[i] * x[i]

    cdef void set_gradients(
        self, Py_ssize_t first, Py_ssize_t last, const double* g
    ) noexcept nogil:
        """`g` is by slot, like `rate` below."""
        memcpy(<double*>self.g + first, g + first, (last - first) * sizeof(double))

    cdef void step_gradients(
        self, Py_ssize_t first, Py_ssize_t last, double share, const double* rate
    ) noexcept nogil:
        """A watched group's norm moves along its tangent too, or a copy would seem to enter."""
        cdef Py_ssize_t i, size, slot = first
        cdef double* g = <double*>self.g
        cdef double norm
        if self.polar is None:
            simd.axpy(last - first, share, rate + first, g + first)
            return
        while slot < last:
            size = self.working.members[slot].size
            norm = length(size, g + slot) if size > 1 and slot >= self.working.k else 0
            if norm > 0:
                norm += share * simd.dot(size, g + slot, rate + slot) / norm
            for i in range(slot, slot + size):
                g[i] += share * rate[i]
            if norm > 0:
                norm /= length(size, g + slot)
                for i in range(slot, slot + size):
                    g[i] *= norm
            slot += size

    cdef void set_penalty_curvature(self, const double* curvature) noexcept nogil:
        memcpy(<double*>self.penalty_curvature, curvature, self.working.k * sizeof(double))

    cdef void correct_link(self, const double* link) noexcept nogil:
        """Take a link that differs only by rounding, so that a factor of H stays current."""
        memcpy(<double*>self.link, link, self.loss.n * sizeof(double))
        self.loss.derivatives(self.link, <double*>self.r, <double*>self.v)

    cdef void view_rows(self, const double* link, const double* v) noexcept nogil:
        """Use the caller's arrays in place of these two. The caller puts the old ones back."""
        self.link, self.v = link, v

    cdef void enter(self, Py_ssize_t slot) noexcept nogil:
        """Take up a plural group that has become active: by its theta, or else by its gradient."""
        cdef Py_ssize_t size = self.working.members[slot].size
        cdef double t = length(size, self.theta + slot)
        self.polar.face(slot, self.theta if t > 0 else self.g, 1 if t > 0 else -1)
        self.polar.offset[slot] = 0
        self.polar.resize(slot, t, <double*>self.theta)
        memset(self.polar.mirror + slot, 0, size * sizeof(double))
        self.update_curvatures(slot, slot + size)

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
        if self.polar is not None:
            swap(self.polar.y, slot, other)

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
        if self.polar is not None:
            rotate(self.polar.y, slot, last)
            rotate(self.polar.way, slot, last)
            rotate(self.polar.mirror, slot, last)
            rotate(self.polar.size, slot, last)
            rotate(self.polar.offset, slot, last)
            rotate(self.polar.stretch, slot, last)
        self.set_coefficient(last, 0)
