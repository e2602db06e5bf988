"""celer's Gaussian lasso. Its logistic path has no intercept, so it is another problem."""

from importlib.metadata import version
from typing import Any

import celer
import numpy as np

from exchange import Settings
from workers.serve import Job, Standardized, UnsupportedError, serve


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    if (settings.loss, settings.penalty) != ("gaussian", "lasso"):
        raise UnsupportedError
    columns, centred, grid = Standardized(X), y - y.mean(), settings.grid()
    return Job(
        lambda: celer.celer_path(columns.Z, centred, "lasso", alphas=grid),
        lambda result: columns.restore(result[0], y.mean(), result[1].T),
    )


if __name__ == "__main__":
    serve(version("celer"), prepare)
