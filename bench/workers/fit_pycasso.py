"""pycasso, on the grid that the other peers get."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pycasso

from exchange import Settings, Solution
from workers.serve import Job, Standardized, serve

FAMILIES = {"gaussian": "gaussian", "logistic": "binomial", "poisson": "poisson"}
PENALTIES = {
    "lasso": {"penalty": "l1"},
    "mcp": {"penalty": "mcp", "gamma": 3.0},
    "scad": {"penalty": "scad", "gamma": 3.7},
}


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    # Its own standardization divides by n - 1, which would make it another problem.
    columns, grid = Standardized(X, order="C"), settings.grid()

    def solve() -> Any:
        solver = pycasso.Solver(
            columns.Z,
            y,
            lambdas=grid,
            family=FAMILIES[settings.loss],
            standardize=False,
            dfmax=settings.max_active or X.shape[1],
            **PENALTIES[settings.penalty],
        )
        solver.train()
        return solver.coef()

    def extract(result: Any) -> Solution:
        return columns.restore(grid[: len(result["beta"])], result["intercept"], result["beta"])

    return Job(solve, extract)


if __name__ == "__main__":
    serve(version("pycasso"), prepare)
