"""How the Gaussian lasso path's cost depends on the layout and the width of X, at n = 200."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from cases import MAX_ACTIVE
from compare import REPEATS, product_seconds
from designs import Data, simulate, simulate_on_disk

PROCESS_STATUS = Path("/proc/self/status")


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


def _status_bytes(key: str) -> int:
    entries = dict(line.split(":", 1) for line in PROCESS_STATUS.read_text().splitlines())
    return 1024 * int(entries[key].split()[0])


def _peak_growth() -> tuple[int, int]:
    _fit(simulate("gaussian", 0, p=1_000))  # loads the libraries
    data = simulate("gaussian", 0, p=500_000)
    before = _status_bytes("VmRSS")
    _fit(data)
    return _status_bytes("VmHWM") - before, data.X.nbytes


def memory(seeds: int) -> Figure:
    title, limit = "extra resident memory / size of X, p = 500,000", 0.25
    if not PROCESS_STATUS.exists():
        return Figure(title, None, limit, "measured on Linux only")
    # A new process, whose peak is not that of an earlier case.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        extra, size = pool.submit(_peak_growth).result()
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
    "memory": memory,
    "memmap": memmap,
}
