"""How the cost of least squares depends on layout, width and threads. By default n = 200."""

import multiprocessing
import os
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import numpy as np

from cases import MAX_ACTIVE
from compare import REPEATS, product_seconds
from designs import Data, simulate, simulate_on_disk

PROCESS_STATUS = Path("/proc/self/status")
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


@dataclass
class Figure:
    title: str
    value: float | None
    limit: float | None
    detail: str


def _fit(data: Data, threads: int = 1) -> tuple[float, Any]:
    import sparsepath as sp  # here, so that the peers can be timed without it

    start = time.perf_counter()
    path = sp.fit_path(*data, max_active=MAX_ACTIVE, n_threads=threads)
    return time.perf_counter() - start, path


def _time_ratio(title: str, limit: float, seeds: int, pair: Callable[[int], list[Data]]) -> Figure:
    """The time on the first of two data sets over that on the second, timed in turn."""
    medians = []
    for seed in range(seeds):
        both = pair(seed)
        seconds = [[_fit(data)[0] for data in both] for _ in range(REPEATS + 1)]
        medians.append(np.median(seconds[1:], axis=0))
    first, second = map(median, zip(*medians, strict=True))
    return Figure(title, first / second, limit, f"{1e3 * first:.1f} ms, {1e3 * second:.1f} ms")


def order(seeds: int) -> Figure:
    def pair(seed: int) -> list[Data]:
        X, y = simulate("gaussian", seed)
        return [Data(np.ascontiguousarray(X), y), Data(X, y)]

    return _time_ratio("time in C order / in Fortran order, p = 10,000", 1.3, seeds, pair)


def columns(seeds: int) -> Figure:
    def pair(seed: int) -> list[Data]:
        return [simulate("gaussian", seed, p=p) for p in (100_000, 10_000)]

    return _time_ratio("time at p = 100,000 / at p = 10,000", 12, seeds, pair)


def threads(seeds: int) -> Figure:
    data = simulate("gaussian", 0, p=500_000)
    seconds = [[_fit(data, count)[0] for count in (1, 2)] for _ in range(REPEATS)]
    one, two = np.median(seconds, axis=0)
    detail = f"{1e3 * one:.0f} ms, {1e3 * two:.0f} ms"
    return Figure("time on one thread / on two, p = 500,000", one / two, None, detail)


def in_new_process(job: Callable[[], Any]) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job).result()


def _small_seconds() -> dict[str, float]:
    """The main job, and the two kinds of fit that call BLAS or LAPACK on blocks."""
    import sparsepath as sp

    wide, ridge, tall = (
        simulate("gaussian", 0, n=n, p=p) for n, p in ((200, 10_000), (100, 500), (5_000, 40))
    )
    jobs = {
        "lasso and select()": lambda: sp.fit_path(*wide, max_active=MAX_ACTIVE).select(),
        "ridge at 100 x 500": lambda: sp.fit_path(*ridge, penalty="ridge"),
        "lasso at 5,000 x 40": lambda: sp.fit_path(*tall),
    }
    return {
        name: median(timeit.repeat(job, number=1, repeat=3 * REPEATS)) for name, job in jobs.items()
    }


def blas(seeds: int) -> Figure:
    """BLAS reads its thread count on import, so the two settings take turns in new processes."""
    unlimited = {key: value for key, value in os.environ.items() if key not in THREAD_VARIABLES}
    rounds = []
    for _ in range(REPEATS):
        with mock.patch.dict(os.environ, unlimited, clear=True):
            default = in_new_process(_small_seconds)
        rounds.append(
            {name: default[name] / s for name, s in in_new_process(_small_seconds).items()}
        )
    ratios = {name: median(each[name] for each in rounds) for name in rounds[0]}
    detail = "; ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())
    return Figure("time with BLAS's default threads / with one", max(ratios.values()), None, detail)


def status_bytes(key: str) -> int:
    entries = dict(line.split(":", 1) for line in PROCESS_STATUS.read_text().splitlines())
    return 1024 * int(entries[key].split()[0])


def _peak_growth() -> tuple[int, int]:
    _fit(simulate("gaussian", 0, p=1_000))  # loads the libraries
    data = simulate("gaussian", 0, p=500_000)
    before = status_bytes("VmRSS")
    _fit(data)
    return status_bytes("VmHWM") - before, data.X.nbytes


def memory(seeds: int) -> Figure:
    title, limit = "extra resident memory / size of X, p = 500,000", 0.25
    if not PROCESS_STATUS.exists():
        return Figure(title, None, limit, "measured on Linux only")
    extra, size = in_new_process(_peak_growth)  # whose peak is not that of an earlier case
    return Figure(title, extra / size, limit, f"{extra / 1e6:.0f} MB, {size / 1e6:.0f} MB")


def memmap(seeds: int) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        data = simulate_on_disk(Path(folder) / "x", 0)
        seconds, path = _fit(data)
        products = seconds / product_seconds(data)
    detail = f"{products:.0f} products X'r; {len(path.rho)} points; {path.status}"
    return Figure("seconds at p = 5,000,000, 4 GB float32 memory map", seconds, None, detail)


FIGURES = {
    "order": order,
    "columns": columns,
    "threads": threads,
    "blas": blas,
    "memory": memory,
    "memmap": memmap,
}
