"""adelie, on glmnet's default grid."""

from importlib.metadata import version
from typing import Any

import adelie
import numpy as np
from scipy import sparse

from exchange import L1_RATIO, Settings, Solution, moments
from workers.serve import Job, Standardized, UnsupportedError, serve

FAMILIES = {
    "gaussian": adelie.glm.gaussian,
    "logistic": adelie.glm.binomial,
    "poisson": adelie.glm.poisson,
}
ALPHAS = {"lasso": 1.0, "elastic": L1_RATIO}
DEVIANCE_EXPLAINED = 0.999  # where glmnet stops; adelie's own 0.9 ends long before max_active


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    if settings.penalty not in ALPHAS:
        raise UnsupportedError
    mean, deviation = moments(X)
    if sparse.issparse(X):  # the intercept does the centring
        mean, Z = np.zeros_like(mean), adelie.matrix.sparse(X.multiply(1 / deviation).tocsc())
    else:
        Z = Standardized(X).Z

    def solve() -> Any:
        return adelie.grpnet(
            Z,
            FAMILIES[settings.loss](y),
            alpha=ALPHAS[settings.penalty],
            min_ratio=1e-2 if X.shape[0] < X.shape[1] else 1e-4,
            adev_tol=DEVIANCE_EXPLAINED,
            exit_cond=lambda state: state.active_set_size > (settings.max_active or X.shape[1]),
            progress_bar=False,
        )

    def extract(state: Any) -> Solution:
        coef = state.betas.toarray() / deviation
        return Solution(state.lmdas, state.intercepts - coef @ mean, coef)

    return Job(solve, extract)


if __name__ == "__main__":
    serve(version("adelie"), prepare)
