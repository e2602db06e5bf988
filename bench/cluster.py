"""Paths on int8 genotypes in a Zarr store, on a cluster of two worker processes. Linux only.

    python bench/cluster.py [--columns 2000000] [--folder FOLDER]

The store takes up to 1,000 bytes per column. Times are also given in reads of X, each a sum of
its entries by Dask on the same cluster. Passes are counted by the bytes that the workers read.
"""

import argparse
import re
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import sparsepath as sp
from designs import draw_response
from report import table

ROWS, WIDTH, ACTIVE, TRUE, SEEDS = 1000, 20_000, 100, 20, 3


def _genotypes(block_id: tuple[int, int]) -> np.ndarray:
    rng = np.random.default_rng(block_id[1])
    frequency = rng.uniform(0.05, 0.5, WIDTH).astype(np.float32)
    return sum((rng.random((ROWS, WIDTH), np.float32) < frequency).view(np.int8) for _ in "ab")


def _respond(X: Any, loss: str, seed: int) -> np.ndarray:
    """Twenty effects of one size, on columns from all over X, with 80% of a Gaussian variance."""
    rng = np.random.default_rng(seed)
    true = X[:, np.sort(rng.choice(X.shape[1], TRUE, replace=False))].compute().astype(float)
    link = (true - true.mean(axis=0)) / true.std(axis=0) @ rng.choice([-2.0, 2.0], TRUE) / TRUE**0.5
    if loss == "cox":
        return np.column_stack([rng.exponential(np.exp(-link)), rng.random(ROWS) < 0.8])
    return draw_response(rng, loss, link)


def _counter(file: str, name: str) -> int:
    return int(re.findall(rf"{name}:\s+(\d+)", Path("/proc/self", file).read_text())[0])


def _forget_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def _measure(client: Client, call: Callable[[], Any]) -> tuple[Any, float, int, float, float]:
    """Its result, its seconds, the bytes read, and the peak MB of the client and of any worker."""
    _forget_peak()
    client.run(_forget_peak)
    before, start = sum(client.run(_counter, "io", "rchar").values()), time.perf_counter()
    result, seconds = call(), time.perf_counter() - start
    read = sum(client.run(_counter, "io", "rchar").values()) - before
    worker = max(client.run(_counter, "status", "VmHWM").values())
    return result, seconds, read, _counter("status", "VmHWM") / 1e3, worker / 1e3


def _path(loss: str, **options: Any) -> tuple[str, Callable[[Any, Any], sp.Path]]:
    return loss, lambda X, y: sp.fit_path(X, y, loss=loss, **{"max_active": ACTIVE, **options})


CALLS = {
    "lasso": _path("gaussian"),
    "logistic lasso": _path("logistic"),
    "Cox lasso": _path("cox"),
    "MCP": _path("gaussian", penalty="mcp"),
    "`Power(0.5)`": _path("gaussian", penalty=sp.Power(0.5)),
    "`SparseRegressor()`": ("gaussian", lambda X, y: sp.SparseRegressor().fit(X, y).path_),
    "`cross_validate`": ("gaussian", lambda X, y: sp.cross_validate(X, y).path),
}
AT_FULL_SIZE = "lasso", "logistic lasso", "`SparseRegressor()`"


def _row(client: Client, X: Any, name: str, seeds: int) -> list[str]:
    """Medians over the seeds; but the range of the passes, and the largest memory."""
    (loss, call), runs = CALLS[name], []
    for seed in range(seeds):
        y = _respond(X, loss, seed)
        _, one_read, size, *_ = _measure(client, X.sum().compute)
        path, seconds, read, *peaks = _measure(client, lambda y=y: call(X, y))
        moved = (path.stats[key] / 1e6 for key in ("bytes_sent", "bytes_fetched"))
        runs.append([read / size, seconds, seconds / one_read, *moved, *peaks])
    passes, *others, client_peaks, worker_peaks = np.transpose(runs)
    span = " to ".join(dict.fromkeys(f"{count:.0f}" for count in (passes.min(), passes.max())))
    cells = [f"{np.median(values):.1f}" for values in others]
    return [
        f"{X.shape[1]:,}",
        name,
        span,
        *cells,
        f"{client_peaks.max():.0f}",
        f"{worker_peaks.max():.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", type=int, default=2_000_000)
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--folder", help="where the store is put for the run")
    options, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", sp.PathWarning)
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        chunks = (ROWS,), (WIDTH,) * (options.columns // WIDTH)
        da.map_blocks(_genotypes, chunks=chunks, meta=np.empty((0, 0), np.int8)).to_zarr(folder)
        X = da.from_zarr(folder)
        tenth = X[:, : options.columns // 10]
        sp.fit_path(tenth, _respond(tenth, "gaussian", 0), max_active=1)  # the workers' imports
        for array, names in (X, AT_FULL_SIZE), (tenth, CALLS):  # memory, once taken, may stay
            rows += [_row(client, array, name, options.seeds) for name in names]
    header = ["columns", "call", "passes", "seconds", "in reads of X", "MB sent", "MB fetched"]
    print(table([*header, "client MB", "worker MB"], rows))


if __name__ == "__main__":
    main()
