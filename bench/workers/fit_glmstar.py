"""glmnet's compiled core through its Python package, on its default grid."""

from importlib.metadata import version
from typing import Any

import glmnet
import numpy as np

from exchange import L1_RATIO, Settings, Solution
from workers.serve import Job, UnsupportedError, serve

MODELS = {"gaussian": glmnet.GaussNet, "logistic": glmnet.LogNet, "poisson": glmnet.FishNet}
ALPHAS = {"lasso": 1.0, "elastic": L1_RATIO}


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    if settings.penalty not in ALPHAS:
        raise UnsupportedError

    def solve() -> Any:
        model = MODELS[settings.loss](
            alpha=ALPHAS[settings.penalty], df_max=settings.max_active or None
        ).fit(X, y)
        if settings.task == "cv":
            model.cross_validation_path(X, y, cv=10)
        return model

    return Job(solve, lambda model: Solution(model.lambda_values_, model.intercepts_, model.coefs_))


if __name__ == "__main__":
    serve(version("glmstar"), prepare)
