"""Fits on threads and in forked processes, and a fit that is interrupted."""

import multiprocessing
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose

import sparsepath as sp
from problems import simulate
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
        assert_allclose(path.rho, wanted.rho, rtol=1e-12)
        assert_allclose(path.coef.toarray(), wanted.coef.toarray(), atol=1e-12)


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
            assert_allclose(fit.coef, path.at(rho).coef, atol=1e-12)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_interrupt_stops_the_solver_itself(monkeypatch):
    X, y = simulate("logistic", n=1500, p=3000)
    before = solve(CASES[0])
    references = sys.getrefcount(X)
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
    assert sys.getrefcount(X) == references
    assert_all_equal([solve(CASES[0])], [before])
