"""Newton's method for all the nodes of a block at once, with one factor, by products of matrices.

A round `evaluate`s the KKT residuals F at the nodes, `reduce`s them to the volatile columns, has
the tableau find the unknowns z there, and `place`s new nodes at theta - L'^-1 (L^-1 F + W z).
"""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from sparsepath._core.kernels cimport SP_MANY, simd, sp_inner, sp_outer, sp_vectors
from sparsepath._core.nodes cimport NO_EVENT, is_present
from sparsepath._core.penalty cimport Terms
from sparsepath._core.products cimport (
    add_inner, add_outer, listed, solve_backward, solve_forward, strided, vector_at,
)
from sparsepath._core.schur cimport Volatile
from sparsepath._core.working_set cimport WorkingColumn


@cython.final
cdef class Course(Component):
    def __cinit__(self, Schur schur):
        self.attach(schur.state)
        self.schur, self.ld = schur, self.state.n // 16 * 16 + 24
        self.v = self.state.loss.first_curvature(self.state.arena)

    cdef int start(self, Nodes nodes, double end) except -1 nogil:
        """Two nodes with the state's coefficients: at its rho, and at `end`."""
        cdef Py_ssize_t i, k = self.schur.k, size = self.schur.size
        cdef Terms unit = self.state.penalty.terms(0, 0, 1, self.point.eta)
        cdef const WorkingColumn* members = self.schur.members
        cdef Node* node
        self.state.arena.reserve(&self.kink, 3 * size * sizeof(double))
        self.state.arena.reserve(&self.stiffness, nodes.room * sizeof(double))
        self.state.arena.reserve(&self.chosen, self.schur.count * sizeof(double*))
        self.state.arena.reserve(&self.packed, self.schur.count * nodes.room * sizeof(double))
        self.state.arena.reserve(&self.moving, nodes.room * sizeof(Py_ssize_t))
        self.state.arena.reserve(&self.rows, nodes.room * sizeof(double*))
        self.state.arena.reserve(&self.gathered, nodes.room * size * sizeof(double))
        i = SP_MANY if self.state.loss.quadratic else nodes.room
        self.state.arena.reserve(&self.links, i * self.ld * sizeof(double))
        self.state.arena.reserve(&self.residuals, i * self.ld * sizeof(double))
        self.ridge, self.per_norm, nodes.count = self.kink + size, self.kink + 2 * size, 2
        for i in range(size):
            self.kink[i] = members[i].sign * members[i].factor * unit.first
            self.ridge[i], self.per_norm[i] = members[i].factor * unit.second, 1 / members[i].norm
        self.state.design.products(
            size - k, self.schur.columns + k, self.point.r, nodes.at[0].g + k
        )
        for i in range(2):
            node = &nodes.at[i]
            node.rho, node.event, self.stiffness[i] = end if i else self.point.rho, NO_EVENT, 1
            memcpy(node.theta, self.point.theta, k * sizeof(double))
            memset(node.theta + k, 0, (size - k) * sizeof(double))
            memcpy(node.g, self.point.g, k * sizeof(double))
        memcpy(nodes.at[1].g + k, nodes.at[0].g + k, (size - k) * sizeof(double))
        return 0

    cdef sp_outer compact(self, sp_outer product) noexcept nogil:
        """Without the volatile columns that have no coefficient at any node, as most have not."""
        cdef Py_ssize_t i, j, count = 0, ld = product.a.count
        cdef bint used
        for j in range(ld):
            used = False
            for i in range(product.coef.count):
                self.packed[i * ld + count] = vector_at(product.coef, i)[j]
                used |= self.packed[i * ld + count] != 0
            self.chosen[count] = vector_at(product.a, j)
            count += used
        product.a = listed(self.chosen, count)
        product.coef = strided(self.packed, ld, product.coef.count)
        return product

    cdef void reduce(self, Nodes nodes) noexcept nogil:
        """From theta and g to `step` and `free`."""
        cdef Py_ssize_t i, j, k = self.schur.k, e = self.schur.entering, count = self.schur.count
        cdef const Volatile* volatiles = self.schur.volatiles
        cdef int threads = self.state.design.threads
        cdef Node* node
        cdef Node* first = nodes.at
        cdef double rho, share
        for i in range(nodes.count):
            node = &nodes.at[i]
            rho, share = node.rho, 1 / self.stiffness[i]
            for j in range(k + e):
                node.step[j] = share * (
                    node.g[j] + rho * (self.kink[j] + self.ridge[j] * node.theta[j])
                )
            for j in range(count):
                node.free[j] = node.step[k + j] if j < e else node.theta[volatiles[j].variable]
        self.state.design.tally(0, nodes.count * k * (k / 2.0 + count))
        solve_forward(
            0, k, self.schur.hessian.factor.L, self.schur.hessian.factor.ld, nodes.all(first.step),
            threads,
        )
        add_inner(sp_inner(
            k, self.schur.rows(0, count), nodes.all(first.step), NULL, -1, count,
            first.free, nodes.ld,
        ), threads)
        add_outer(count, self.compact(sp_outer(
            strided(self.schur.complement, count, e), nodes.all(first.theta + k), -1,
            nodes.all(first.free),
        )), threads)
        for i in range(nodes.count):
            for j in range(count):
                nodes.at[i].free[j] *= volatiles[j].scale if j < e else -volatiles[j].scale

    cdef void place(self, Nodes old, Nodes new) noexcept nogil:
        """theta at the new nodes. Their `free` is left holding z."""
        cdef Py_ssize_t i, j, k = self.schur.k, e = self.schur.entering, count = self.schur.count
        cdef int threads = self.state.design.threads
        cdef const Node* above
        cdef const Node* below
        cdef Node* node
        cdef double share, z
        for i in range(new.count):
            node = &new.at[i]
            above, below, share = &old.at[node.after], &old.at[node.after + 1], node.share
            for j in range(k + e):
                node.theta[j] = above.theta[j] + share * (below.theta[j] - above.theta[j])
            for j in range(k):
                node.step[j] = above.step[j] + share * (below.step[j] - above.step[j])
            for j in range(count):
                z = node.margin[j] * self.schur.volatiles[j].scale if node.flipped[j] else 0
                node.free[j] = z
                if j < e:
                    node.free[j], node.theta[k + j] = z - node.theta[k + j], z
        add_outer(k, self.compact(sp_outer(
            self.schur.rows(0, count), new.all(new.at.free), 1, new.all(new.at.step)
        )), threads)
        self.state.design.tally(0, new.count * k * (k / 2.0))
        solve_backward(
            k, self.schur.hessian.factor.L, self.schur.hessian.factor.ld, new.all(new.at.step),
            threads,
        )
        for i in range(new.count):
            node = &new.at[i]
            simd.axpy(k, -1, node.step, node.theta)
            for j in range(e, count):
                if node.flipped[j] or j == node.event:
                    node.theta[self.schur.volatiles[j].variable] = 0

    cdef void add_margins(self, Node* node, double stiffness) noexcept nogil:
        """Take the gradient of each absent column from its barrier to where the tableau has it."""
        cdef Py_ssize_t j
        cdef const Volatile* one
        for j in range(self.schur.count):
            one = &self.schur.volatiles[j]
            if not is_present(self.schur, node, j):
                node.g[one.variable] += stiffness * (
                    self.schur.members[one.variable].sign * one.unit * node.margin[j]
                )

    cdef void infer_gradients(self, Nodes old, Nodes new) noexcept nogil:
        """The factor has all of a quadratic loss's Hessian, so the step's own equations give g."""
        cdef Py_ssize_t i, j
        cdef const Node* above
        cdef const Node* below
        cdef Node* node
        cdef double high, low
        for i in range(new.count):
            node = &new.at[i]
            above, below = &old.at[node.after], &old.at[node.after + 1]
            for j in range(self.schur.size):
                high, low = (1 - node.share) * above.theta[j], node.share * below.theta[j]
                node.g[j] = self.schur.D[j] * (high + low - node.theta[j]) - (
                    node.rho * self.kink[j] + self.ridge[j] * (above.rho * high + below.rho * low)
                )
            self.add_margins(node, 1)

    cdef void carry_over(self, Nodes old, Nodes new, Py_ssize_t i) noexcept nogil:
        """A settled node is taken to be stationary. Its rows stay those of its last evaluation."""
        cdef Py_ssize_t j
        cdef Node* node = &new.at[i]
        node.error = old.at[i].error
        for j in range(self.schur.size):
            node.g[j] = -node.rho * (self.kink[j] + self.ridge[j] * node.theta[j])
        self.add_margins(node, self.stiffness[i])
        self.update_deviance(old, new, i)

    cdef int update_rows(
        self, Nodes nodes, const Py_ssize_t* which, Py_ssize_t count
    ) except -1 nogil:
        """`links`, `residuals` and `stiffness` of some nodes, and the list of those residuals.

        Under a quadratic loss they fill the first rows, and otherwise the nodes' own.
        """
        cdef Py_ssize_t i, row, n = self.state.n, k = self.schur.k, size = self.schur.size
        cdef const double* counted = self.state.loss.counted
        cdef double total = simd.dot(n, counted, self.schur.hessian.v)
        cdef sp_vectors links = listed(self.rows, count)
        cdef sp_vectors theta = strided(self.gathered, size, count)
        for i in range(count):
            row = i if self.state.loss.quadratic else which[i]
            self.rows[i] = <double*>memcpy(
                self.links + row * self.ld, self.state.loss.offset, n * sizeof(double)
            )
            memcpy(vector_at(theta, i), nodes.at[which[i]].theta, size * sizeof(double))
        self.state.design.combine_many(listed(self.schur.columns, k), theta, links)
        theta.data += k
        cdef sp_outer entered = self.compact(
            sp_outer(listed(self.schur.columns + k, self.schur.entering), theta, 1, links)
        )
        self.state.design.combine_many(entered.a, entered.coef, links)
        self.state.design.tally(count * (k + entered.a.count), 0)
        self.state.poll()
        for i in range(count):
            row = self.rows[i] - self.links
            self.state.loss.derivatives(self.links + row, self.residuals + row, self.v)
            self.rows[i] = self.residuals + row
            self.stiffness[which[i]] = simd.dot(n, counted, self.v) / total
        return 0

    cdef double kkt_residual(self, Node* node) noexcept nogil:
        """The largest, per unit of norm."""
        cdef Py_ssize_t j
        for j in range(self.schur.size):
            node.step[j] = node.g[j] + node.rho * (self.kink[j] + self.ridge[j] * node.theta[j])
        for j in range(self.schur.count):
            if j != node.event and not is_present(self.schur, node, j):
                node.step[self.schur.volatiles[j].variable] = 0
        return simd.peak(self.schur.size, node.step, self.per_norm)

    cdef int evaluate(self, Nodes old, Nodes nodes) except -1 nogil:
        """g and `error` at every node."""
        cdef Py_ssize_t i, count = 0, size = self.schur.size
        cdef Node* node
        cdef double tolerance
        for i in range(nodes.count):
            if nodes.at[i].settled and not self.state.loss.quadratic:
                self.carry_over(old, nodes, i)
            else:
                self.moving[count], count = i, count + 1
        self.evaluations += count
        if self.state.loss.quadratic:
            self.infer_gradients(old, nodes)
        else:
            self.update_rows(nodes, self.moving, count)
            self.state.design.tally(count * size, 0)
            self.state.design.products_many(
                listed(self.schur.columns, size), listed(self.rows, count),
                strided(self.gathered, size, count),
            )
        for i in range(count):
            node = &nodes.at[self.moving[i]]
            if self.state.loss.quadratic:  # the residual falls no faster than rho
                self.stiffness[i], tolerance = 1, self.tols.margin * node.rho / self.point.rho
            else:
                memcpy(node.g, self.gathered + i * size, size * sizeof(double))
                tolerance = self.tols.margin_at(self.state.loss.norm(self.rows[i]))
            node.error = self.kkt_residual(node) / tolerance
            if not (node.error < INFINITY and 0 < self.stiffness[self.moving[i]] < INFINITY):
                nodes.count = self.moving[i]
                break
        return self.state.poll()

    cdef void update_deviance(self, Nodes old, Nodes new, Py_ssize_t i) noexcept nogil:
        """Of a node that has settled, and has its g."""
        if not old.at[i].settled:
            old.at[i].deviance = self.state.loss.deviance(self.links + i * self.ld)
        self.set_deviance(&new.at[i], &old.at[i])

    cdef void set_deviance(self, Node* node, const Node* evaluated) noexcept nogil:
        """By the trapezoid rule, which is exact for least squares."""
        cdef Py_ssize_t j
        cdef double change = 0
        for j in range(self.schur.size):
            change += (node.g[j] + evaluated.g[j]) * (node.theta[j] - evaluated.theta[j])
        node.deviance = evaluated.deviance + change
