"""For ``cimport`` only: see cython_api.pxd. Each opaque pointer refers to an object here."""

cimport cython
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY, NAN, copysign, fabs
from libc.string cimport memcpy

from sparsepath._core.callback_loss cimport CallbackLoss
from sparsepath._core.memory cimport address
from sparsepath._core.penalty cimport Penalty, make_penalty

cdef object np, sp, points_of  # so that they are no attributes of this public module

import numpy as np

import sparsepath as sp
from sparsepath._results.path import points_of

cdef dict FAMILIES = {
    "elastic_net": sp.ElasticNet, "power": sp.Power, "log": sp.Log, "scad": sp.SCAD, "mcp": sp.MCP
}
cdef dict FIXED = {"lasso": sp.Lasso(), "continuous_log": sp.ContinuousLog()}
cdef dict SCALARS = {
    "fit_intercept": bool, "standardize": bool, "max_active": int, "n_threads": int,
    "rho_min": float, "tol": float,
}
cdef dict AXES = {"sample_weight": 0, "offset": 0, "penalty_factor": 1, "positive": 1}  # of X


cdef void* keep(object owner) noexcept:
    Py_INCREF(owner)
    return <void*>owner


cdef void release(void* handle) noexcept nogil:
    if handle != NULL:
        with gil:
            Py_DECREF(<object>handle)


cdef const void* given(const void* pointer, str name) except NULL:
    if pointer == NULL:
        raise ValueError(f"{name} is NULL")
    return pointer


cdef str text(const char* name):
    return (<const char*>given(name, "name")).decode()


cdef object copied(const double* values, object shape, str name):
    array = np.empty(shape)
    memcpy(address(array), given(values, name), array.nbytes)
    return array


@cython.final
cdef class _HeldPenalty:
    cdef object public
    cdef Penalty core
    cdef double eta


cdef sp_penalty* sp_penalty_new(const char* name, double eta) except NULL nogil:
    with gil:
        return <sp_penalty*>keep(hold_penalty(text(name), eta))


cdef _HeldPenalty hold_penalty(str name, double eta):
    cdef _HeldPenalty held = _HeldPenalty()
    if name not in FIXED and name not in FAMILIES:
        raise ValueError(f"the penalty must be one of {[*FIXED, *FAMILIES]}, not {name!r}")
    held.public = FIXED[name] if name in FIXED else FAMILIES[name](eta)
    held.eta = held.public._core_eta
    held.core = make_penalty(name, held.eta, False)
    return held


cdef void sp_penalty_free(sp_penalty* penalty) noexcept nogil:
    release(penalty)


cdef double sp_threshold(
    const sp_penalty* penalty, double a, double b, double rho
) noexcept nogil:
    if penalty == NULL or not (0 < a < INFINITY and fabs(b) < INFINITY and 0 <= rho < INFINITY):
        return NAN
    cdef double eta = (<_HeldPenalty>penalty).eta
    cdef double size = (<_HeldPenalty>penalty).core.shrink(a, a * fabs(b), rho, eta)
    return copysign(size, b) if size != 0 else 0


@cython.final
cdef class _CompiledLoss(CallbackLoss):
    cdef sp_loss callbacks

    cdef void run(self, sp_callback callback, const double* link, double* out) noexcept nogil:
        cdef int code
        if out != NULL and not self.failed:
            code = callback(self.callbacks.context, self.n, link, out)
            if code != 0:
                with gil:
                    self.fail(RuntimeError(f"a callback of the loss returned {code}"))

    cdef void call(
        self, const double* link, double* value, double* first, double* second
    ) noexcept nogil:
        self.run(self.callbacks.value, link, value)
        self.run(self.callbacks.derivative, link, first)
        self.run(self.callbacks.second_derivative, link, second)

    def blank(self):
        cdef _CompiledLoss loss = _CompiledLoss()
        loss.callbacks = self.callbacks
        return loss

    def values(self, int order, link):
        cdef _CompiledLoss loss = self.blank()
        cdef double* outputs[3]
        out, link = np.empty(len(link)), np.ascontiguousarray(link)
        outputs[0] = outputs[1] = outputs[2] = NULL
        loss.n, outputs[order] = len(link), <double*>address(out)
        loss.call(<const double*>address(link), outputs[0], outputs[1], outputs[2])
        loss.check()
        return out


class _Callbacks(sp.Loss):
    """The Python layer checks the derivatives through these methods. The solver goes direct."""

    def __init__(self, compiled):
        self.compiled, self._compiled = compiled, compiled.blank

    def value(self, y, link):
        return self.compiled.values(0, link)

    def derivative(self, y, link):
        return self.compiled.values(1, link)

    def second_derivative(self, y, link):
        return self.compiled.values(2, link)


class _Borrowed:
    """Shows NumPy a matrix that somebody else owns."""

    def __init__(self, pointer, shape, strides):
        self.__array_interface__ = {
            "version": 3, "typestr": np.dtype(float).str, "data": (pointer, True), "shape": shape,
            "strides": strides,
        }


cdef dict arguments_of(const sp_problem* problem):
    return <dict>given(problem, "problem")


cdef sp_problem* sp_problem_new(
    Py_ssize_t n, Py_ssize_t p, const double* X, bint row_major
) except NULL nogil:
    cdef Py_ssize_t size = sizeof(double)
    with gil:
        if n <= 0 or p <= 0:
            raise ValueError(f"X must have rows and columns, but its shape is {(n, p)}")
        strides = (p * size, size) if row_major else (size, n * size)
        matrix = np.asarray(_Borrowed(<size_t>given(X, "X"), (n, p), strides))
        return <sp_problem*>keep({"X": matrix})


cdef void sp_problem_free(sp_problem* problem) noexcept nogil:
    release(problem)


cdef int sp_problem_set_loss(
    sp_problem* problem, const char* name, const double* y, double dispersion
) except -1 nogil:
    with gil:
        arguments, loss = arguments_of(problem), text(name)
        if loss == "multinomial":
            raise ValueError("a problem has one coefficient a column, so it is not multinomial")
        n = len(arguments["X"])
        arguments.update(
            y=copied(y, (n, 2) if loss == "cox" else n, "y"),
            loss=sp.NegativeBinomial(dispersion) if loss == "negative_binomial" else loss,
        )
    return 0


cdef int sp_problem_set_callbacks(sp_problem* problem, const sp_loss* loss) except -1 nogil:
    with gil:
        arguments, compiled = arguments_of(problem), _CompiledLoss()
        given(loss, "loss")
        if loss.value == NULL or loss.derivative == NULL or loss.second_derivative == NULL:
            raise ValueError("the loss needs all three callbacks, but one is NULL")
        (<_CompiledLoss>compiled).callbacks = loss[0]
        arguments.update(y=np.zeros(len(arguments["X"])), loss=_Callbacks(compiled))
    return 0


cdef int sp_problem_set(
    sp_problem* problem, const char* name, const double* values
) except -1 nogil:
    with gil:
        arguments, key = arguments_of(problem), text(name)
        if key in AXES:
            arguments[key] = copied(values, arguments["X"].shape[AXES[key]], "values")
        elif key in SCALARS:
            value = copied(values, 1, "values").item()
            if not (np.isfinite(value) and SCALARS[key](value) == value):
                raise ValueError(f"{key} must be a finite {SCALARS[key].__name__}, not {value}")
            arguments[key] = SCALARS[key](value)
        else:
            raise ValueError(f"name must be one of {[*AXES, *SCALARS]}, not {key!r}")
    return 0


cdef sp_path* sp_fit_path(
    const sp_problem* problem, const sp_penalty* penalty
) except NULL nogil:
    with gil:
        arguments = arguments_of(problem)
        if "y" not in arguments:
            raise ValueError("call sp_problem_set_loss or sp_problem_set_callbacks first")
        path = sp.fit_path(penalty=(<_HeldPenalty>given(penalty, "penalty")).public, **arguments)
        return <sp_path*>keep((path, path.status.encode()))


cdef object path_of(const sp_path* path):
    return (<tuple>given(path, "path"))[0]


cdef void sp_path_free(sp_path* path) noexcept nogil:
    release(path)


cdef Py_ssize_t sp_path_length(const sp_path* path) except -1 nogil:
    with gil:
        return len(path_of(path).rho)


cdef const char* sp_path_status(const sp_path* path) except NULL nogil:
    with gil:
        status = (<tuple>given(path, "path"))[1]
        return <const char*>status


cdef int deliver(object fit, double* intercept, double* coef) except -1:
    if intercept != NULL:
        intercept[0] = fit.intercept
    if coef != NULL:
        memcpy(coef, address(fit.coef), fit.coef.nbytes)
    return 0


cdef int sp_path_point(
    const sp_path* path, Py_ssize_t index, double* rho, double* intercept, double* coef
) except -1 nogil:
    with gil:
        held = path_of(path)
        if not 0 <= index < len(held.rho):
            raise IndexError(f"index is {index}, but the path has {len(held.rho)} points")
        if rho != NULL:
            rho[0] = held.rho[index]
        return deliver(points_of(held).fit(index), intercept, coef)


cdef int sp_path_at(
    const sp_path* path, double rho, double* intercept, double* coef
) except -1 nogil:
    with gil:
        return deliver(path_of(path).at(rho), intercept, coef)
