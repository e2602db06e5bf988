"""glum, for the Tweedie loss."""

from importlib.metadata import version
from typing import Any

import numpy as np
from glum import GeneralizedLinearRegressor, GeneralizedLinearRegressorCV, TweedieDistribution

from exchange import FOLDS, TWEEDIE_POWER, Settings, Solution
from workers.serve import Job, Standardized, UnsupportedError, serve


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    if (settings.loss, settings.penalty) != ("tweedie", "lasso"):
        raise UnsupportedError
    columns, grid = Standardized(X), settings.grid()
    options = {"family": TweedieDistribution(TWEEDIE_POWER), "link": "log", "l1_ratio": 1}

    def solve() -> Any:
        if settings.task == "cv":
            return GeneralizedLinearRegressorCV(alphas=grid, cv=FOLDS, **options).fit(columns.Z, y)
        model = GeneralizedLinearRegressor(alpha_search=True, alpha=list(grid), **options)
        return model.fit(columns.Z, y)

    def extract(model: Any) -> Solution:
        if settings.task == "cv":
            return columns.restore(np.array([model.alpha_]), model.intercept_, model.coef_[None])
        return columns.restore(grid, model.intercept_path_, model.coef_path_)

    return Job(solve, extract)


if __name__ == "__main__":
    serve(version("glum"), prepare)
