"""scikit-learn's RidgeCV, on its defaults."""

from importlib.metadata import version
from typing import Any

import numpy as np
from sklearn.linear_model import RidgeCV

from exchange import Settings, Solution
from workers.serve import Job, Standardized, UnsupportedError, serve


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    if (settings.loss, settings.penalty) != ("gaussian", "ridge"):
        raise UnsupportedError
    columns = Standardized(X)

    def extract(model: Any) -> Solution:
        rho = np.array([model.alpha_ / len(y)])
        return columns.restore(rho, model.intercept_, model.coef_[None])

    return Job(lambda: RidgeCV().fit(columns.Z, y), extract)


if __name__ == "__main__":
    serve(version("scikit-learn"), prepare)
