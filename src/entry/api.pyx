"""Entry points for paths and penalties. Arguments are validated, contiguous and of float64."""

from libc.limits cimport INT_MAX
from libc.math cimport copysign, fabs

from sparsepath._core.assembly cimport is_trend
from sparsepath._core.banded_hessian cimport BandedHessian
from sparsepath._core.design cimport Design
from sparsepath._core.driver cimport COMPLETE, SELECTED, SEPARATION, Driver
from sparsepath._core.look_alikes cimport find_look_alikes
from sparsepath._core.loss cimport Loss, make_loss
from sparsepath._core.memory cimport address
from sparsepath._core.near_misses cimport find_near_misses
from sparsepath._core.penalty cimport Penalty, Terms, make_penalty
from sparsepath._core.recorder cimport Recorder, StoredPoint
from sparsepath._core.state cimport State
from sparsepath._core.translation cimport Translation, translate
from sparsepath._core.trend_state cimport TrendState

import numpy as np

from sparsepath._core.design import ColumnError

STATUSES = (None, "complete", "max_active", "saturated", "separation", "numerical", "selected")
# The power penalty is of a different kind below, at and above eta = 1. A path leaps this gap.
GAP_AT_ONE = 1e-7
FEW_LEFT_OUT = 32  # of a whole path, as by a sign constraint; then all are runners-up
LARGEST_RUNNER_UP = 50  # columns of a group


def _legs(name, eta, eta_end):
    """The (first, last) eta of each stretch that one kind of penalty covers."""
    if name != "power" or (eta - 1) * (eta_end - 1) > 0 or eta == eta_end:
        return [(eta, eta_end)]
    legs = [(1.0, 1.0)]
    if eta != 1:
        legs.insert(0, (eta, 1 + copysign(min(GAP_AT_ONE, abs(eta - 1)), eta - 1)))
    if eta_end != 1:
        legs.append((1 + copysign(min(GAP_AT_ONE, abs(eta_end - 1)), eta_end - 1), eta_end))
    return legs


cdef tuple last_point(Recorder recorder, Py_ssize_t p):
    cdef const StoredPoint* point = &recorder.points[recorder.count - 1]
    coef = np.zeros(p)
    for i in range(point.first, point.last):
        coef[recorder.entries[i].feature] = recorder.entries[i].value
    first = (recorder.count - 1) * recorder.outputs
    return coef, [recorder.intercepts[first + i] for i in range(recorder.outputs)], point.rho


cdef int follow(Driver driver, object start) except -1:
    cdef const double* coef = NULL
    cdef const double* intercept = NULL
    cdef double rho = 0
    cdef int status
    if start is not None:
        values = np.append(start[0], 0.0)  # never empty, so that its address is not NULL
        coef, rho = <const double*>address(values), start[2]
        if start[1] is not None:
            intercepts = np.array(start[1], np.float64, ndmin=1)
            intercept = <const double*>address(intercepts)
    with nogil:
        status = driver.run(coef, intercept, rho)
    driver.state.loss.check()
    driver.state.penalty.check()
    return status


cdef dict count_work(Driver driver):
    return {
        "steps": driver.stepper.steps,
        "hops": driver.stepper.hops,
        "rejections": driver.stepper.rejections,
        "derivatives": driver.tangent.solves + driver.stepper.derivatives,
        "factorizations": driver.hessian.factorizations,
        "updates": driver.hessian.updates,
        "blocks": driver.pace.blocks,
        "block_events": driver.pace.events,
        "corrections": 0 if driver.pace.block is None else driver.pace.block.course.evaluations,
        "descents": driver.descent.runs - 1,  # the first fits the null model
    }


cdef dict runaway(Driver driver, Translation translation):
    """After separation: by column, how fast its raw coefficient runs off."""
    cdef const double* way = driver.runaway if driver.runaway != NULL else driver.point.theta
    cdef Py_ssize_t slot, count = driver.working.k
    if way == driver.descent.search.direction:
        count = driver.descent.search.length
    speeds = np.zeros(driver.state.design.p)
    for slot in range(count):
        j = driver.working.members[slot].feature
        if j >= 0:
            speeds[j] = way[slot] * driver.state.design.scale[j]
    speeds = translation.fit_out(speeds, 0.0)[0]
    return {int(j): abs(speeds[j]) for j in np.flatnonzero(speeds)}


cdef dict describe(Driver driver, int status, dict stats, bint in_eta):
    cdef Design design = driver.state.design
    return driver.recorder.export(driver.state) | {
        "status": STATUSES[status],
        "cause": driver.cause.decode(),
        "runaway": {},
        "stats": stats | {
            "passes": design.passes, "products": design.sampled,
            "multiplications": round(design.multiplications),
        },
        "linear": driver.tangent.linear and not in_eta,
        "smooth": driver.state.penalty.smooth,
        "n_penalized": driver.stopping.penalized,
        "null_deviance": driver.stopping.null_deviance,
    }


def in_order_of_entry(solution):
    """The columns that a path has used."""
    events = solution["events"]
    listed = np.append(solution["indices"][: solution["indptr"][1]], events[events[:, 1] == 0, 2])
    return listed[np.sort(np.unique(listed, return_index=True)[1])]


cdef object find_runners_up(Design design, Driver driver, dict solution, object up):
    """Columns off the path that could take the place of some on it. `up` is inf if excluded."""
    entered, is_open = in_order_of_entry(solution), np.isfinite(up)
    is_open[solution["features"] if design.has_plural else entered] = False
    is_cut = solution["status"] in ("max_active", "selected") or (
        solution["status"] == "complete" and solution["rho"].min() > 0
    )
    if solution["rho"].min() == 0 and is_open.sum() <= FEW_LEFT_OUT:
        return np.array([j for j in np.flatnonzero(is_open) if design.norm[j] > 0], np.intp)
    cdef State state = driver.state
    found = find_look_alikes(design, entered[up[entered] > 0], is_open, state.penalty.convex)
    if is_cut or not is_open.any():  # an early end is meant to save time
        return found
    close = find_near_misses(design, state.loss, solution, np.isfinite(up))
    return np.union1d(found, close[is_open[close]])


cdef object reviewer(Driver driver, Translation translation, object until):
    def export():
        return translation.path_out(describe(driver, SELECTED, count_work(driver), False))

    return lambda: until(driver.recorder.outline(), export)


cdef object witness(Driver driver, Recorder waypoints):
    def store():
        if driver.recorder.count:  # on the way to a first point, any route will do
            waypoints.open()
            waypoints.write(driver.state)

    return store


def solve(
    X, y, weights, offset, up, down, *, loss, penalty, double eta, bint fit_intercept,
    bint standardize, double tol, double rho_min=0.0, Py_ssize_t max_active=-1, start=None,
    eta_end=None, bint saturate=True, bint jumps=True, bint screening=True, progress=None,
    bint closed_form=True, threads=1, stops=None, Py_ssize_t block=-1, until=None,
    bint runners_up=False, bounds=None, Py_ssize_t usable=0, bint waypoints=False,
):
    """Follow a path in rho, or in eta if `eta_end` is given. api.pyi describes the result."""
    cdef bint trend = is_trend(X)
    screening = screening and not trend  # a sweep of a trend costs no more than a column
    cdef Loss objective = make_loss(loss, y, weights, offset, fit_intercept)
    cdef Penalty kind = make_penalty(penalty, eta, eta_end is not None)
    # Ridge on a group is a sum over its columns.
    cdef bint is_ridge = penalty in ("elastic_net", "power") and eta == 2 and eta_end is None
    cdef Translation translation = translate(
        X, weights, objective, fit_intercept, standardize, screening and not kind.smooth,
        not is_ridge, min(threads, INT_MAX),
    )
    cdef Design design = translation.design
    up, down = translation.factors(up), translation.factors(down)
    bounds = translation.bounds(bounds)
    if start is not None:
        start = (*translation.fit_in(start[0], start[1]), start[2])
    cdef Recorder recorder = Recorder(design.outputs), passed = Recorder(design.outputs)
    cdef State state = None
    cdef Driver driver = None
    cdef int status = COMPLETE
    cdef bint moves
    stats = {}
    for first, last in _legs(penalty, eta, eta if eta_end is None else eta_end):
        moves = first != last
        if driver is not None:
            start = last_point(recorder, design.p)
        kind = make_penalty(penalty, first, moves)
        kind.linear = kind.linear and closed_form and not design.has_plural
        kind.elastic = kind.elastic and design.groups == NULL
        state = (TrendState if trend else State)(design, objective, up, down, tol, progress, bounds)
        state.use(kind, first, int(last > first) - int(last < first))
        if trend:
            (<TrendState>state).prepare_path()
        end = last if moves else rho_min if eta_end is None else start[2]
        driver = Driver(
            state, recorder, end, max_active, saturate, jumps, screening,
            BandedHessian(state) if trend else None, block if closed_form else 0,
        )
        if stops is not None:
            driver.stops, driver.stop_count = <const double*>address(stops), len(stops)
        driver.stepper.hopping = closed_form and not trend  # hops work from raw gradients
        driver.review = None if until is None else reviewer(driver, translation, until)
        driver.descent.witness = witness(driver, passed) if waypoints else None
        driver.stopping.least_usable = usable
        try:
            status = follow(driver, start)
        except ColumnError as error:
            kind_of_error, columns = error.args
            columns = list(translation.sources(columns, INT_MAX))
            raise ColumnError(kind_of_error, columns) from None
        finally:
            driver.review = driver.descent.witness = None  # cycles would keep the working set
        stats = {name: stats.get(name, 0) + count for name, count in count_work(driver).items()}
        if status != COMPLETE:
            break
    solution = describe(driver, status, stats, eta_end is not None)
    if status == SEPARATION and not trend:
        solution["runaway"] = runaway(driver, translation)
    if runners_up and not solution["smooth"] and len(solution["rho"]):
        found = find_runners_up(translation.columns, driver, solution, up)
        solution["runners_up"] = translation.sources(found, LARGEST_RUNNER_UP)
    if waypoints:
        solution["waypoints"] = translation.path_out(solution | passed.export(state))
    return translation.path_out(solution)


def penalty_terms(name, double eta, t, rho):
    """Rows of P, dP/dt, d2P/dt2, d2P/dt drho and d2P/dt deta."""
    cdef Penalty penalty = make_penalty(name, eta, True)
    cdef Py_ssize_t i, count = len(t)
    result = np.empty((5, count))
    cdef double* out = <double*>address(result)
    cdef const double* size = <const double*>address(t)
    cdef const double* level = <const double*>address(rho)
    cdef Terms terms
    with nogil:
        for i in range(count):
            terms = penalty.terms(size[i], penalty.piece(size[i], level[i], eta), level[i], eta)
            out[i], out[count + i] = penalty.value(size[i], level[i], eta), terms.first
            out[2 * count + i], out[3 * count + i] = terms.second, terms.by_rho
            out[4 * count + i] = terms.by_eta
    return result


def threshold(name, double eta, a, b, rho):
    """The t that minimizes a (t - b)^2 / 2 + P(|t|, rho), entry by entry."""
    cdef Penalty penalty = make_penalty(name, eta, False)
    cdef Py_ssize_t i, count = len(a)
    result = np.empty(count)
    cdef double* out = <double*>address(result)
    cdef const double* curvature = <const double*>address(a)
    cdef const double* target = <const double*>address(b)
    cdef const double* level = <const double*>address(rho)
    cdef double size
    with nogil:
        for i in range(count):
            size = penalty.shrink(curvature[i], curvature[i] * fabs(target[i]), level[i], eta)
            out[i] = copysign(size, target[i]) if size != 0 else 0
    penalty.check()
    return result
