"""Nothing leaks, however a fit ends, and a lack of memory is a MemoryError."""

import ctypes
import gc
import os
import subprocess
import sys
from functools import partial
from itertools import cycle, islice

import numpy as np
import pytest
from scipy import sparse

import sparsepath as sp
from locations import TESTS
from problems import quiet_path, simulate
from sparsepath._core import api, probes

pytestmark = pytest.mark.unsanitized("limits and counts the heap, which the sanitizer replaces")

LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
SMALLEST_BLOCK = 32  # bytes that glibc takes for any allocation
STARVED = TESTS / "support/starved_fit.py"


class HeapInfo(ctypes.Structure):
    """glibc's struct mallinfo2."""

    _fields_ = (("counts", ctypes.c_size_t * 10),)


def heap_bytes():
    LIBC.mallinfo2.restype = HeapInfo
    counts = LIBC.mallinfo2().counts
    return counts[4] + counts[7]  # mapped, and in use on the heaps


def use_path(X, y, **options):
    path = quiet_path(X, y, **options)
    path.at(np.mean(path.rho[-2:]))


def refuse(message, X, y, **options):
    with pytest.raises(ValueError, match=message):
        sp.fit_path(X, y, **options)


def interrupt(X, y):
    def report(*point):
        raise KeyboardInterrupt

    solve = api.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(api, "solve", lambda *a, **kw: solve(*a, **{**kw, "progress": report}))
        with pytest.raises(KeyboardInterrupt):
            sp.fit_path(X, y, loss="logistic", penalty=sp.ElasticNet(1.5))


@pytest.mark.skipif(not hasattr(LIBC, "mallinfo2"), reason="needs glibc's count of the heap")
def test_two_thousand_fits_leak_nothing():
    X, y = simulate("logistic", n=20, p=4)
    wide, counts = simulate("poisson", n=6, p=40)
    long_fit = simulate("logistic", n=1000, p=2000)
    spoiled = np.where(np.eye(20, 4), np.nan, X)
    quick = [
        partial(use_path, X, y),
        partial(use_path, np.asfortranarray(X), y, loss="logistic", penalty=sp.Power(0.5)),
        partial(use_path, sparse.csc_array(wide), counts, loss="poisson", max_active=3),
        partial(use_path, wide, counts, penalty="ridge", rho_min=1),
        partial(use_path, X, X[:, 0] > 0, loss="logistic", penalty="mcp"),
        partial(sp.fit_eta_path, X, y, penalty=sp.Power(1.1), rho=0.05, eta_end=0.9),
        partial(refuse, "finite", spoiled, y),
        partial(refuse, "dependent", np.c_[X, X], y, penalty_factor=np.zeros(8)),
        partial(refuse, "separate", np.c_[X, y], y, loss="logistic", penalty_factor=[1] * 4 + [0]),
    ]

    def usage_after(hundreds):
        for _ in range(hundreds):
            interrupt(*long_fit)
            for job in islice(cycle(quick), 99):
                job()
        gc.collect()
        references = [sys.getrefcount(array) for array in (X, wide, spoiled, long_fit[0])]
        return heap_bytes(), sys.getallocatedblocks(), references

    heap, objects, references = usage_after(5)  # fills the caches of Python, NumPy and malloc
    later_heap, later_objects, later_references = usage_after(20)
    repeats = 20 * 99 // len(quick)  # so one block that one kind of fit leaks is too much
    assert later_heap - heap < SMALLEST_BLOCK * repeats
    assert later_objects - objects < repeats
    assert later_references == references


@pytest.mark.parametrize("size", [2**62, 2**64 - 1])
def test_an_impossible_allocation_is_a_memory_error(size):
    with pytest.raises(MemoryError, match="could not allocate"):
        probes.allocate(size)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.parametrize(
    ("penalty", "rho_min", "cause"),
    [
        ("mcp", 0.8, "for the path"),
        ("smooth", 1e3, "for the path"),
        ("ridge", 1e6, "MemoryError"),  # the core solves a small problem, and NumPy expands it
    ],
)
def test_a_fit_survives_running_out_of_memory_at_any_stage(penalty, rho_min, cause):
    command = [sys.executable, STARVED, penalty, str(rho_min)]
    # Or the free space that imports leave in the heap may be enough for the whole fit.
    env = {**os.environ, "MALLOC_MMAP_THRESHOLD_": "16384"}
    *failures, outcome = subprocess.check_output(command, env=env, text=True).splitlines()
    assert sum(cause in message for message in failures) >= 3
    assert outcome == "the same path"


@pytest.mark.parametrize("shape", [(2**31, 2), (2, 2**31)])
def test_sizes_past_the_limit_are_refused_before_anything_is_copied(shape):
    X, y = np.broadcast_to(np.int8(1), shape), np.broadcast_to(1.0, shape[0])
    with pytest.raises(ValueError, match="limit is 2,147,483,647 rows or columns"):
        sp.fit_path(X, y)
