"""Run the walk over supports, in rounds of a fixed amount of work, and collect what it visits."""

from libc.math cimport log, sqrt

from sparsepath._core.kernels cimport clip, larger, simd
from sparsepath._core.memory cimport address
from sparsepath._core.products cimport solve_forward, strided
from sparsepath._core.slab cimport SCALES
from sparsepath._core.submodel cimport Submodel
from sparsepath._core.support_walk cimport SupportWalk

import numpy as np

cdef double WORK = 8e6, CHECKED_WORK = 3e7  # as `SupportWalk` counts it
# Checks end if a sweep takes longer than the first, or than the second and they find little.
cdef double LONGEST_SWEEP = 4e7, LONG_SWEEP = 5e5, SMALL_MISS = 0.1, FEWEST_CHECKS = 50
cdef Py_ssize_t STAGES = 3, STAGE_SWEEPS = 8  # before anything counts; the sweeps are a least
cdef double STAGE_SHARE = 0.05  # of the work
cdef Py_ssize_t BATCHES = 8, FEWEST_SWEEPS = 128, MOST_SWEEPS = 20_000, DRAWS = 400
cdef Py_ssize_t MOST_ROUNDS = 4
cdef Py_ssize_t CENTRING = 16  # sweeps apart, if the quadratic model is not checked


cdef int begin(SupportWalk walk, object start) except -1:
    """From a selected fit, each of whose groups takes the likeliest scale."""
    cdef Submodel model = walk.model
    cdef Py_ssize_t i, j, width
    cdef double square
    model.load(start, 0)
    model.evaluate()
    cdef double phi = walk.slab.dispersion(model.deviance)
    walk.support.expand()
    for i in range(model.k):
        j, width = model.members[i], model.width(i)
        if i < model.free:
            walk.support.add(j, 0)
        if i < model.free or not 0 < walk.dimension(j) <= walk.largest - walk.dimensions:
            continue
        square = walk.slab.unit[j] * simd.dot(width, model.theta + i, model.theta + i) / phi
        square /= walk.dimension(j)
        costs = [square * walk.slab.share[c] - log(walk.slab.share[c]) for c in range(SCALES)]
        walk.join(j, costs.index(min(costs)))
    return walk.settle()


cdef bint are_checks_wasted(SupportWalk walk, double sweep) noexcept nogil:
    if walk.checked < FEWEST_CHECKS:
        return False
    return sweep > (LONG_SWEEP if walk.misses < SMALL_MISS * walk.checked else LONGEST_SWEEP)


cdef double warm_up(SupportWalk walk, double work) except -1 nogil:
    """Returns the work of a sweep. A loss that is not quadratic is expanded again at each stage."""
    cdef double before = 0
    cdef long first = 0
    for stage in range(STAGES):
        before, first, walk.checked, walk.misses = walk.work, walk.sweeps, 0, 0
        while walk.sweeps < first + STAGE_SWEEPS or walk.work < before + STAGE_SHARE * work:
            walk.sweep()
            if not walk.model.loss.quadratic and walk.settle():
                walk.remember()
            if are_checks_wasted(walk, (walk.work - before) / (walk.sweeps - first)):
                walk.checks = walk.slab.has_signs
            if walk.sweeps > first + MOST_SWEEPS * STAGE_SHARE:
                break
        if stage < STAGES - 1:
            walk.ration()
        if not walk.model.loss.quadratic:
            walk.centre()
    return larger(1, (walk.work - before) / (walk.sweeps - first))


cdef tuple describe(SupportWalk walk):
    """The members, with the means and deviations of their raw coefficients; then the intercept."""
    cdef Submodel model = walk.model
    cdef Py_ssize_t i, j, count = 0, p = model.design.p
    cdef double phi = walk.slab.dispersion(walk.slab.objective)
    cdef double* x = walk.slab.step
    cdef long double intercept = model.loss.shift[0]
    columns, moments = np.empty(model.k + 1, np.intp), np.empty((model.k + 1, 2))
    cdef Py_ssize_t* column = <Py_ssize_t*>address(columns)
    cdef double* out = <double*>address(moments)
    walk.slab.find_variances()
    for i in range(model.k):
        j = model.members[i]
        x[i] = 1 if j == p else -model.design.center[j] * model.design.scale[j]
        intercept += <long double>x[i] * model.theta[i]
        if j < p:
            column[count], out[2 * count] = j, model.theta[i] * model.design.scale[j]
            out[2 * count + 1] = sqrt(phi * walk.slab.variance[i]) * model.design.scale[j]
            count += 1
    simd.forward(model.k, walk.slab.factor.cholesky.L, walk.slab.factor.cholesky.ld, x)
    column[count], out[2 * count] = p, <double>intercept
    out[2 * count + 1] = sqrt(phi * simd.dot(model.k, x, x))
    return columns[: count + 1], moments[: count + 1], phi


cdef tuple describe_groups(SupportWalk walk, object matrix, object owners, object squares):
    """The same if the user's coefficients and intercept are `matrix` times the pool's.

    `owners` has the pool's first column of each one's group, and `squares` the mean of its x^2.
    """
    cdef Submodel model = walk.model
    cdef Py_ssize_t i, j, k = model.k
    cdef double ridge, phi = walk.slab.dispersion(walk.slab.objective)
    members = [model.members[i] for i in range(k)]
    is_member, hidden = np.zeros(model.pool + 1, bool), np.zeros(model.pool + 1)
    is_member[members] = True
    for i in range(k):
        j = model.members[i]
        if model.hidden(j):
            ridge = walk.support.ridge[i]
            hidden[j] = model.hidden(j) / (model.typical_curvature(j) + ridge) / walk.dimension(j)
    columns = np.append(np.flatnonzero(is_member[owners]), len(owners))
    rows = np.ascontiguousarray(matrix[np.ix_(columns, members)])
    means = rows @ [model.theta[i] for i in range(k)]
    means[len(means) - 1] += model.loss.shift[0]
    solve_forward(
        0, k, walk.slab.factor.cholesky.L, walk.slab.factor.cholesky.ld,
        strided(<double*>address(rows), k, len(rows)), 1,
    )
    variances = np.square(rows).sum(axis=1) + np.append(hidden[owners] / squares, 0)[columns]
    return columns, np.column_stack([means, np.sqrt(phi * variances)]), phi


cdef object run_batch(
    SupportWalk walk, Py_ssize_t length, Py_ssize_t stride, list draws, object linear_map
):
    """Each column's chance. `length` more draws are kept, `stride` sweeps apart."""
    cdef Py_ssize_t j, p = walk.model.design.p
    cdef bint found, is_curved = not walk.model.loss.quadratic
    for j in range(p):
        walk.chance[j] = walk.seen[j] = 0
    for _ in range(length):
        with nogil:
            for _ in range(stride):
                walk.sweep()
            found = walk.settle()
        if found:
            if linear_map is None:
                draws.append(describe(walk))
            else:
                draws.append(describe_groups(walk, linear_map[0], linear_map[1], linear_map[2]))
            walk.remember()
            if is_curved and not walk.checks and len(draws) % CENTRING == 0:
                walk.centre()
    if is_curved:
        walk.centre()
    return np.array([walk.chance[j] / walk.seen[j] if walk.period[j] else 1 for j in range(p)])


cdef dict average_supports(
    Slab slab, object start, double columns, Py_ssize_t largest, object boosts, double effort,
    double settled, object linear_map,
):
    """Rounds end once no probability has a standard error above `settled`."""
    cdef SupportWalk walk = SupportWalk(slab, columns, largest, boosts)
    cdef double sweeps, work = effort * (CHECKED_WORK if walk.checks else WORK)
    if not begin(walk, start):
        return None
    with nogil:
        sweeps = (1 - STAGES * STAGE_SHARE) * work / warm_up(walk, work)
    sweeps = clip(sweeps, effort * FEWEST_SWEEPS, effort * MOST_SWEEPS)
    cdef Py_ssize_t stride = 1 + <Py_ssize_t>(sweeps / (sqrt(effort) * DRAWS))
    cdef Py_ssize_t length = max(8, <Py_ssize_t>(sweeps / BATCHES / stride))
    batches, draws = [], []
    for rounds in range(1, MOST_ROUNDS + 1):
        batches += [run_batch(walk, length, stride, draws, linear_map) for _ in range(BATCHES)]
        chances = np.reshape(batches, (BATCHES, rounds, slab.model.design.p)).mean(axis=1)
        error = chances.std(axis=0).max(initial=0) / sqrt(BATCHES - 1)
        if error <= settled:
            break
    slab.model.loss.check()
    if not draws:
        return None
    members, moments, dispersions = zip(*draws)
    return {
        "inclusion": chances.mean(axis=0).clip(0, 1), "error": float(error),
        "columns": np.concatenate(members), "moments": np.concatenate(moments),
        "dispersions": np.array(dispersions),
    }
