"""skglm, warm-started along a grid."""

from importlib.metadata import version
from typing import Any

import numpy as np
from skglm import datafits, penalties, solvers
from skglm.utils.jit_compilation import compiled_clone

from exchange import Settings
from workers.serve import Job, Standardized, serve

DATAFITS = {
    "gaussian": datafits.Quadratic,
    "logistic": datafits.Logistic,
    "poisson": datafits.Poisson,
}
PENALTIES = {
    "lasso": penalties.L1(1.0),
    "mcp": penalties.MCPenalty(1.0, 3.0),
    "scad": penalties.SCAD(1.0, 3.7),
}


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    columns, grid = Standardized(X), settings.grid()
    response = 2 * y - 1 if settings.loss == "logistic" else y
    datafit = compiled_clone(DATAFITS[settings.loss]())
    penalty = compiled_clone(PENALTIES[settings.penalty])
    solver = solvers.AndersonCD() if settings.loss == "gaussian" else solvers.ProxNewton()

    # Only AndersonCD has a path method. This loop serves both solvers, and can stop early.
    def solve() -> np.ndarray:
        if settings.loss == "gaussian":
            datafit.initialize(columns.Z, response)
        coef, link, points = np.zeros(X.shape[1] + 1), np.zeros(len(y)), []
        for rho in grid:
            penalty.alpha = rho
            coef = solver.solve(columns.Z, response, datafit, penalty, coef, link)[0]
            points.append(coef.copy())
            if np.count_nonzero(coef[:-1]) > settings.max_active:
                break
        return np.array(points)

    return Job(solve, lambda path: columns.restore(grid[: len(path)], path[:, -1], path[:, :-1]))


if __name__ == "__main__":
    serve(version("skglm"), prepare)
