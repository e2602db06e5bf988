"""sparsepath itself, timed in the same way as its peers."""

from typing import Any

import numpy as np

import sparsepath as sp
from exchange import Settings, Solution
from workers.serve import Job, serve


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    penalty = sp.Power(0.5) if settings.penalty == "power" else settings.penalty

    def solve() -> Any:
        path = sp.fit_path(
            X,
            y,
            loss=settings.loss,
            penalty=penalty,
            max_active=settings.max_active,
            rho_min=settings.rho_min,
            n_threads=1,
        )
        if settings.select:
            path.select()
        return path

    return Job(
        solve, lambda path: Solution(path.rho, path.intercept, path.coef), lambda path: path.status
    )


if __name__ == "__main__":
    serve(sp.__version__, prepare)
