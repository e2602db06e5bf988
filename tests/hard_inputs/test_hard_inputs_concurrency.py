"""Fits on threads and in forked processes, and a fit that is interrupted."""

import multiprocessing
import signal
import sys
import sysconfig
import weakref
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import sparsepath as sp
from problems import Squares, simulate
from saved_paths import FITS, answers
from sparsepath._core import api

CASES = [
    (loss, penalty)
    for loss in ("gaussian", "logistic", "poisson")
    for penalty in (sp.Lasso(), sp.Power(0.5), sp.MCP())
]


def solve(case):
    loss, penalty = case
    return sp.fit_path(*simulate(loss, n=150, p=300), loss=loss, penalty=penalty, max_active=8)


def assert_all_equal(paths, expected):
    for path, wanted in zip(paths, expected, strict=True):
        assert_array_equal(path.rho, wanted.rho)
        assert_array_equal(path.coef.toarray(), wanted.coef.toarray())


def at_once(job, count=4):
    """The results of `job(0)`, `job(1)` and so on, from threads that start together."""
    barrier = Barrier(count)

    def run(i):
        barrier.wait()
        return job(i)

    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(run, range(count)))


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="Python has a GIL")
def test_the_gil_is_off():
    """Or the tests below prove less. Importing any module that needs the GIL turns it on."""
    assert not sys._is_gil_enabled()


@pytest.mark.unsanitized("a child can inherit the sanitizer's allocator locked")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")  # BLAS has threads of its own
@pytest.mark.filterwarnings("ignore:.*fork:RuntimeWarning")  # and so has polars
def test_threads_then_a_fork_pool():
    expected = [solve(case) for case in CASES]
    with ThreadPoolExecutor(8) as threads:
        assert_all_equal(threads.map(solve, CASES), expected)
    if sys.platform == "linux":
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert_all_equal(pool.map_async(solve, CASES).get(timeout=120), expected)


def test_threads_can_share_a_path():
    path = solve(("logistic", sp.Lasso()))
    asked = (path.rho[1:] + path.rho[:-1]) / 2
    with ThreadPoolExecutor(8) as threads:
        for fit, rho in zip(threads.map(path.at, asked), asked, strict=True):
            assert_array_equal(fit.coef, path.at(rho).coef)


@pytest.mark.parametrize("kind", FITS)
def test_every_kind_of_path_is_fitted_and_shared_on_threads(kind):
    expected, shared = answers(kind, FITS[kind]()), FITS[kind]()  # with its caches still empty
    assert_equal(at_once(lambda i: answers(kind, FITS[kind]())), [expected] * 4)
    assert_equal(at_once(lambda i: answers(kind, shared)), [expected] * 4)


class Absolute(sp.Penalty):
    def value(self, beta, rho):
        return rho * beta

    def derivative(self, beta, rho):
        return rho

    def second_derivative(self, beta, rho):
        return 0.0


class Distance(sp.SmoothFunction):
    target = np.arange(1.0, 6)

    def value(self, beta):
        return np.sum((beta - self.target) ** 2) / 2

    def gradient(self, beta):
        return beta - self.target

    def hessian(self, beta, rows, columns):
        return 1.0 * np.equal.outer(rows, columns)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("logistic", {"loss": "logistic"}),
        ("gaussian", {"penalty": sp.Power(0.5)}),
        ("poisson", {"loss": "poisson", "feature_groups": np.arange(40) // 2}),
        ("gaussian", {"loss": Squares()}),
        ("gaussian", {"penalty": Absolute()}),
    ],
    ids=["logistic", "power", "groups", "own loss", "own penalty"],
)
def test_threads_select_and_average_on_one_path(response, options):
    X, y = simulate(response, n=80, p=40)

    def fit():
        return sp.fit_path(X, y, max_active=8, **options)

    def use(path):
        rho, posterior = path.rho[-2:].mean(), path.posterior()
        return path.select().coef, posterior.inclusion, posterior.interval(), path.predict(X, rho)

    expected, shared = use(fit()), fit()
    assert_equal(at_once(lambda i: use(shared if i else fit())), [expected] * 4)


def test_threads_share_a_smooth_function():
    path = sp.fit_smooth_path(Distance(), 5)
    assert_equal(
        at_once(lambda i: path.at(i + 0.5).coef), [path.at(i + 0.5).coef for i in range(4)]
    )


def test_threads_share_a_wide_ridge():
    """It starts from the nearest solution that it has found, so the order of calls shows."""
    X, y = simulate("logistic", n=30, p=200)
    alone, shared = (sp.fit_path(X, y, loss="logistic", penalty=sp.ElasticNet(2)) for _ in range(2))
    asked = np.geomspace(*alone.rho[[1, -2]], 12).reshape(4, 3)
    found = at_once(lambda i: [shared.at(rho).coef for rho in asked[i]])
    assert_allclose(found, [[alone.at(rho).coef for rho in row] for row in asked], atol=1e-7)


def test_cross_validation_on_threads_within_threads():
    X, y = simulate("logistic", n=80, p=40)

    def validate(n_jobs):
        cv = sp.cross_validate(X, y, loss="logistic", cv=3, max_active=8, blend=True, n_jobs=n_jobs)
        return cv.fold_errors, cv.fit_min.coef, cv.fit_blend.coef

    assert_equal(at_once(lambda i: validate(3), 2), [validate(None)] * 2)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_interrupt_stops_the_solver_itself(monkeypatch):
    X, y = simulate("logistic", n=1500, p=3000)
    before = solve(CASES[0])
    reference = weakref.ref(X)
    real_solve, raised_in = api.solve, []

    def solve_with_timer(*arguments, **options):
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        return real_solve(*arguments, **options)

    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)  # as Ctrl-C is handled
    try:
        with monkeypatch.context() as patch:
            patch.setattr(api, "solve", solve_with_timer)
            sp.fit_path(X, y, loss="logistic", penalty=sp.ElasticNet(1.5))
    except KeyboardInterrupt as interrupt:
        frame = interrupt.__traceback__
        while frame:
            raised_in.append(frame.tb_frame.f_code.co_filename)
            frame = frame.tb_next
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)

    # Had the solver run to its end first, the traceback would hold no compiled frame.
    assert any(name.endswith(".pyx") for name in raised_in)
    del X
    assert reference() is None
    assert_all_equal([solve(CASES[0])], [before])
