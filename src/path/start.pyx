"""Where a path begins: the null model, the rho above which it holds, or the user's own start."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, pow, sqrt

from sparsepath._core.design cimport INTERCEPT
from sparsepath._core.hessian cimport Hessian
from sparsepath._core.kernels cimport larger, smaller
from sparsepath._core.screening cimport Screening
from sparsepath._core.state cimport State
from sparsepath._core.working_set cimport WorkingColumn

from sparsepath._core.design import ColumnError

cdef double ABOVE_TOP = 1.001  # the path starts this far above its first event
cdef double PRACTICALLY_NULL = 1e-3  # share of the null deviance that a first fit may explain
cdef double LEAST_CURVATURE = 1e-3  # share that correlation is taken to leave of a column's
cdef int MOST_SEARCH_STEPS = 200
cdef double INVOLVED = 1e-6  # a column's share in a linear dependence


cdef int refuse_collinear(State state, Hessian hessian) except -1:
    cdef const WorkingColumn* members = state.working.members
    shares = [abs(hessian.weak[i]) * members[i].norm for i in range(hessian.size + 1)]
    least = INVOLVED * max(shares)
    raise ColumnError(
        "collinear", [members[i].feature for i in range(len(shares)) if shares[i] > least]
    )


cdef int admit_unpenalized(State state, Py_ssize_t j) except -1 nogil:
    cdef Py_ssize_t slot
    if not state.design.surveyed:
        state.design.set_moments(j)
    if state.design.norm[j] > 0:
        slot = state.watch(j)
        if state.design.first != NULL:
            state.point.set_coefficient(slot, state.design.first[j])
        if state.is_free(j) or state.point.theta[slot] != 0:
            state.activate(slot, 1)
    return 0


cdef int fit_null(Descent descent) except -1 nogil:
    """Fit the coefficients that are unpenalized, for one sign or both. Returns an Outcome."""
    cdef Py_ssize_t j, own
    cdef const WorkingColumn* member
    for j in range(descent.state.design.intercepts):
        descent.state.activate(descent.state.watch(INTERCEPT - j), 1)
        descent.point.set_coefficient(j, descent.state.loss.first_intercept())
    for j in range(descent.state.design.p):
        if descent.working.up[j] == 0 and descent.working.down[j] == 0:
            admit_unpenalized(descent.state, j)
            if not descent.hessian.complete():
                with gil:
                    refuse_collinear(descent.state, descent.hessian)
        elif descent.working.up[j] == 0 or descent.working.down[j] == 0:
            admit_unpenalized(descent.state, j)
    for j in range(descent.working.k, descent.working.size):  # as at an infinite rho
        member = &descent.working.members[j]
        descent.working.set_factors(j, INFINITY if member.up else 0, INFINITY if member.down else 0)
    cdef int outcome = descent.run(False)
    for j in range(descent.working.size):
        own = descent.working.members[j].feature
        if own >= 0:
            descent.working.set_factors(j, descent.working.up[own], descent.working.down[own])
    return outcome


cdef inline double factor_against(State state, Py_ssize_t j) noexcept nogil:
    """The penalty factor of the sign that column j's gradient asks for; infinite if none."""
    cdef double g = state.design.slope(j), norm = state.design.reach[j]
    cdef double factor = state.working.up[j] if g < 0 else state.working.down[j]
    cdef double rounding = smaller(state.tols.margin, 4 * state.tols.newton)
    rounding += 2 * DBL_EPSILON * state.loss.given_y_norm
    return factor if factor > 0 and norm > 0 and fabs(g) > rounding * norm else INFINITY


cdef double first_event(State state, Screening screening) except? -1 nogil:
    """A rho at which no gradient reaches its barrier, and not far above the least such."""
    cdef Py_ssize_t j
    cdef double a, g, norm, factor, ratio, rho = 0
    cdef double eta = state.point.eta, power = 1 / state.penalty.elasticity(eta)
    for j in range(state.design.p):
        g, norm = fabs(state.design.slope(j)), state.design.reach[j]
        a = screening.barriers.line_curvature(j) if screening.curved and g > 0 else norm * norm
        # First without a branch on the sign.
        factor = smaller(state.working.up[j], state.working.down[j])
        if factor == INFINITY or a == 0 or g < screening.barriers.exact(a, factor * rho, eta):
            continue
        factor = factor_against(state, j)
        if factor == INFINITY or g < screening.barriers.exact(a, factor * rho, eta):
            continue
        rho = rho if rho > 0 else g / factor
        for _ in range(MOST_SEARCH_STEPS):  # monotone, by the bound on the elasticity
            ratio = ABOVE_TOP * g / screening.barriers.exact(a, factor * rho, eta)
            rho *= pow(ratio, power)
            if fabs(ratio - 1) < (ABOVE_TOP - 1) / 10:
                break
    return rho


cdef double gain(State state, double rho, double enough) noexcept nogil:
    """What the coefficients, each fitted alone, would gain together; or more than `enough`."""
    cdef Py_ssize_t j
    cdef double a, g, factor, total = 0
    for j in range(state.design.p):
        g, factor = fabs(state.design.slope(j)), factor_against(state, j)
        a = LEAST_CURVATURE * state.tols.max_loss_curvature * state.design.norm[j] ** 2
        if factor < INFINITY:
            total += g * state.penalty.shrink(a, g, factor * rho, state.point.eta)
            if total > enough:
                break
    return total


cdef double quiet_rho(State state) noexcept nogil:
    """For a penalty without a null model: about the least rho whose fit is practically null."""
    cdef Py_ssize_t j
    cdef double pull, rho = 0, low = 0, high = INFINITY, growth = 4
    cdef double whole = state.loss.deviance(state.point.link) / 2
    # Where even the unpenalized fit seems to gain little, the path must still start above 0.
    cdef double allowed = PRACTICALLY_NULL * smaller(whole, gain(state, 0, whole))
    for j in range(state.design.p):
        pull = fabs(state.design.slope(j)) / factor_against(state, j)
        # The same in any basis of a group.
        rho = larger(rho, pull) if state.design.groups == NULL else hypot(rho, pull)
    for _ in range(MOST_SEARCH_STEPS if rho > 0 else 0):
        low, high = (low, rho) if gain(state, rho, allowed) <= allowed else (rho, high)
        if high < 1.1 * low:
            return high
        rho = high / growth if low == 0 else low * growth if high == INFINITY else (
            sqrt(low) * sqrt(high)
        )
        growth = smaller(2 * growth, 1e10)
    return rho


cdef double find_top(Descent descent) except -1 nogil:
    """The first rho, from the survey at the null model; 0 if no coefficient will ever move."""
    if descent.state.penalty.smooth:
        return quiet_rho(descent.state)
    return first_event(descent.state, descent.screening)


cdef int activate_free(Descent descent) except -1 nogil:
    cdef Py_ssize_t end, slot = descent.working.k
    cdef const WorkingColumn* member
    while slot < descent.working.size:
        member, end = &descent.working.members[slot], descent.working.end_of(slot)
        if descent.state.is_free(member.feature) and not member.rest:
            descent.state.activate(slot, 1)
        slot = end
    return 0


cdef int load_start(Descent descent, const double* coef, const double* intercept) except -1 nogil:
    """Take the user's coefficients, less those of a forbidden sign. The intercepts may be NULL.

    The first coefficient of a group is 0 only if all are.
    """
    cdef Py_ssize_t j, slot, end = 0, outputs = descent.state.design.outputs
    cdef long double* centred = <long double*>descent.state.arena.doubles(2 * outputs)
    for j in range(outputs if intercept != NULL else 0):
        centred[j] = intercept[j] - <long double>descent.state.loss.shift[j]
    for j in range(descent.state.design.p):
        if coef[j] != 0 and descent.screening.barriers.usable(j):
            descent.state.watch(j)
    for slot in range(descent.working.k - 1, -1, -1):
        if descent.working.members[slot].sign:
            descent.hessian.drop(slot)
    while end < descent.working.size:
        slot, end = end, descent.working.end_of(end)
        j = descent.working.members[slot].feature
        if j < 0:
            continue
        if end > slot + 1:
            for j in range(slot, end):
                descent.point.set_coefficient(j, coef[descent.working.members[j].feature])
            if descent.point.theta[slot] != 0:
                descent.state.activate(slot, 1)
            continue
        descent.state.wake(slot)
        descent.point.set_coefficient(slot, 0)
        if (descent.working.up[j] if coef[j] > 0 else descent.working.down[j]) == INFINITY:
            continue
        descent.point.set_coefficient(slot, coef[j] / descent.state.design.scale[j])
        centred[descent.state.design.output_of(j)] += (
            <long double>coef[j] * descent.state.design.center[j]
        )
        if slot >= descent.working.k and coef[j] != 0:
            descent.state.activate(slot, 1 if coef[j] > 0 else -1)
    for slot in range(descent.working.k - 1, -1, -1):
        value = descent.point.theta[slot]
        if fabs(value) >= descent.working.limit(slot, value):
            descent.search.rest(slot, value)
    descent.state.design.to_differences(centred)
    for j in range(descent.state.design.intercepts if intercept != NULL else 0):
        descent.point.set_coefficient(j, <double>centred[j])
    return 0
