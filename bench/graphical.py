"""The graphical lasso path to 300 edges among 100 variables, beside scikit-learn.

    python bench/graphical.py

scikit-learn runs with its defaults on a grid over the same range of alpha, and its function starts
afresh each time. Times are medians over the seeds, in CPU time on one thread.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import TypeVar

import numpy as np
from sklearn.covariance import graphical_lasso
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

import sparsepath as sp

VARIABLES, EDGES, GRID = 100, 300, 5
TRUE_EDGES, LEAST_EIGENVALUE = 150, 0.3

Result = TypeVar("Result")


def correlations(samples: int, seed: int) -> np.ndarray:
    """Of draws from a random graph."""
    rng = np.random.default_rng(seed)
    rows, columns = np.tril_indices(VARIABLES, -1)
    chosen = rng.choice(len(rows), TRUE_EDGES, replace=False)
    precision = np.zeros((VARIABLES, VARIABLES))
    precision[rows[chosen], columns[chosen]] = rng.choice([-0.4, 0.4], TRUE_EDGES)
    precision += precision.T
    precision += (LEAST_EIGENVALUE - np.linalg.eigvalsh(precision)[0]) * np.eye(VARIABLES)
    draws = rng.standard_normal((samples, VARIABLES)) @ np.linalg.inv(np.linalg.cholesky(precision))
    return np.corrcoef(draws, rowvar=False)


def timed(run: Callable[[], Result]) -> tuple[float, Result]:
    start = time.process_time()
    result = run()
    return time.process_time() - start, result


def error(S: np.ndarray, precision: np.ndarray, alpha: float) -> float:
    """The largest stationarity residual, over alpha."""
    gradient, level = S - np.linalg.inv(precision), alpha * (1 - np.eye(len(S)))
    active = np.abs(gradient + level * np.sign(precision))
    return float(np.where(precision != 0, active, np.abs(gradient) - level).max() / alpha)


def measure(samples: int, seed: int) -> dict[str, tuple[float, int, float]]:
    """The seconds, the number of solutions and the worst error of each method."""
    S = correlations(samples, seed)
    seconds, path = timed(lambda: sp.fit_graphical_path(S, n_samples=samples, max_active=EDGES))
    grid = np.geomspace(path.rho[0], path.rho[-1], GRID + 1)[1:].clip(path.rho[-1])
    worst = max(error(S, path.at(alpha).precision, alpha) for alpha in grid)
    fits = [timed(partial(graphical_lasso, S, alpha)) for alpha in grid]
    times = [fit[0] for fit in fits]
    errors = [error(S, fit[1][1], alpha) for fit, alpha in zip(fits, grid, strict=True)]
    return {
        "sparsepath, whole path": (seconds, len(path.rho), worst),
        "scikit-learn, grid": (sum(times), GRID, max(errors)),
        "scikit-learn, last alpha": (times[-1], 1, errors[-1]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", ConvergenceWarning)  # the error column shows it
    print("| samples | method | ms | solutions | worst residual / alpha |\n|---|---|---|---|---|")
    for samples in 500, 50:
        with threadpool_limits(1):
            runs = [measure(samples, seed) for seed in range(seeds)]
        for name in runs[0]:
            seconds, counts, errors = zip(*(run[name] for run in runs), strict=True)
            cells = f"{1e3 * median(seconds):.0f} | {median(counts):.0f} | {max(errors):.0e}"
            print(f"| {samples} | {name} | {cells} |")


if __name__ == "__main__":
    main()
