"""How near some columns come to entering a path that was followed without them."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from sparsepath._core.barriers cimport Barriers
from sparsepath._core.design cimport Design
from sparsepath._core.kernels cimport SP_MANY, larger
from sparsepath._core.loss cimport Loss, make_loss
from sparsepath._core.memory cimport address
from sparsepath._core.penalty cimport make_penalty
from sparsepath._core.products cimport strided
from sparsepath._core.state cimport State
from sparsepath._core.stopping cimport Stopping
from sparsepath._core.translation cimport Translation, translate

import numpy as np

from sparsepath._core.api import GAP_AT_ONE

cdef double IN_DOUBT = 0.97  # of a barrier; the rest covers its second order between two points


cdef struct Anchor:
    double rho, eta, doubt


cdef class Appraisal:
    cdef State state
    cdef Barriers barriers
    cdef double* nearness
    cdef Py_ssize_t* first

    cdef int move(self, const double* link) except -1 nogil:
        """With no column in the working set, the offset is the link."""
        memcpy(self.state.loss.offset, link, self.state.n * sizeof(double))
        self.state.refresh()
        return self.state.loss.check()

    cdef int measure(self, Py_ssize_t index, Anchor anchor, double margin) except -1 nogil:
        """From the gradients that the design holds."""
        cdef Py_ssize_t j
        cdef double a, g, up, down, reach, doubt, near
        for j in range(self.state.design.p):
            if not self.barriers.usable(j):
                continue
            g, reach = self.state.design.slope(j), self.state.design.reach[j]
            a = self.barriers.line_curvature(j) if self.barriers.curved else reach * reach
            up, down = self.state.working.up[j], self.state.working.down[j]
            doubt = anchor.doubt * reach
            if up == down:
                near = self.share(fabs(g) + doubt, a, up, anchor, margin * reach)
            else:
                near = larger(
                    self.share(doubt - g, a, up, anchor, margin * reach),
                    self.share(doubt + g, a, down, anchor, margin * reach),
                )
            self.nearness[j] = larger(self.nearness[j], near)
            if not near < IN_DOUBT:
                self.first[j] = min(self.first[j], index)
        return 0

    cdef inline double share(
        self, double pull, double a, double factor, Anchor anchor, double margin
    ) noexcept nogil:
        if factor == INFINITY or pull <= 0:
            return 0
        if self.barriers.curved:
            return pull / (self.barriers.under(a, factor * anchor.rho, anchor.eta) + margin)
        return pull / (self.barriers.exact(a, factor * anchor.rho, anchor.eta) + margin)

    cdef int run(self, Py_ssize_t count, const double* links, const Anchor* anchors) except -1:
        cdef Design design = self.state.design
        cdef Py_ssize_t i, batch, done = 0, n = self.state.n, p = design.p
        cdef double* residuals = self.state.arena.doubles(SP_MANY * n)
        cdef double* gradients = self.state.arena.doubles(SP_MANY * p)
        cdef double margins[SP_MANY]
        with nogil:
            self.move(links)
            design.survey(self.state.point.r)
            if not self.barriers.curved:
                self.measure(0, anchors[0], self.state.tols.margin)
                done = 1
            while done < count and self.barriers.curved:
                self.move(links + done * n)
                design.sweep(self.state.point.r, self.state.point.v)
                self.measure(done, anchors[done], self.state.tols.margin)
                done += 1
            while done < count:
                batch = min(<Py_ssize_t>SP_MANY, count - done)
                for i in range(batch):
                    self.move(links + (done + i) * n)
                    memcpy(residuals + i * n, self.state.point.r, n * sizeof(double))
                    margins[i] = self.state.tols.margin
                design.sweep_many(strided(residuals, n, batch), gradients)
                for i in range(batch):
                    memcpy(design.gradient, gradients + i * p, p * sizeof(double))
                    self.measure(done + i, anchors[done + i], margins[i])
                done += batch
        return self.state.penalty.check()


def appraise(
    X, y, weights, up, down, links, anchors, *, loss, penalty, bint fit_intercept,
    bint standardize, double tol,
):
    """appraisal.pyi describes it."""
    cdef Loss objective = make_loss(loss, y, weights, None, False)
    cdef Translation translation = translate(X, weights, objective, fit_intercept, standardize)
    cdef Design design = translation.design
    cdef Appraisal appraisal = Appraisal()
    up, down = translation.factors(up), translation.factors(down)
    appraisal.state = State(design, objective, up, down, tol, None, None)
    eta = anchors[:, 1].min()
    if penalty == "power" and eta < 1:  # one kind must serve for all anchors
        anchors = np.minimum(anchors, [np.inf, 1 - GAP_AT_ONE, np.inf])
    appraisal.state.use(make_penalty(penalty, eta, False), eta, 0)
    appraisal.barriers = Barriers(appraisal.state)
    # The last entry is for the user's columns that the solver has none for.
    nearness, first = np.zeros(design.p + 1), np.full(design.p + 1, len(links), np.intp)
    appraisal.nearness, appraisal.first = <double*>address(nearness), <Py_ssize_t*>address(first)
    appraisal.run(len(links), <const double*>address(links), <const Anchor*>address(anchors))
    cdef Stopping stopping = Stopping(appraisal.state, 0, False)
    stopping.begin()
    owners, penalized = translation.owners(), translation.count_penalized(stopping.penalized)
    return nearness[owners], first[owners], (stopping.usable, penalized)
