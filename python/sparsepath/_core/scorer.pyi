from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsepath._core.api import _CSC, Solution, _Floats
from sparsepath._core.loss import _Kind
from sparsepath._objective.penalty_analysis import Shape

# Scores the points of `rows`, whose indices count the columns of X. Weights are on the sum scale,
# where the penalty is strength * P. Unless `dispersed`, half the deviance stands for -loglik.
class Scorer:
    resolution: float  # the deviance of a fit that is exact but for rounding
    unpenalized: int  # coefficients, the intercept included
    separated: bool  # the support that `search` returned separates y

    def __init__(
        self,
        X: NDArray[Any] | _CSC,
        y: _Floats,
        weights: _Floats,
        offset: _Floats,
        factors: _Floats,
        positive: NDArray[np.bool_],
        rows: Solution,
        *,
        loss: _Kind,
        dispersed: bool,
        fit_intercept: bool,
        standardize: bool,
    ) -> None: ...

    # EB under the uniform model prior, and the dispersion that minimizes it.
    def evidence(
        self, point: int, penalty: str | Shape, rho: float, eta: float, strength: float
    ) -> tuple[float, float]: ...
    def freedom(
        self, point: int, penalty: str | Shape, rho: float, eta: float, strength: float
    ) -> float: ...

    # The score, rho on the sum scale, eta, coefficients and intercept of the best refitted support.
    # `size_cost[q]` is added to the score of q penalized coefficients, and bounds q.
    def search(
        self, penalty: str | Shape, etas: _Floats, size_cost: _Floats
    ) -> tuple[float, float, float, _Floats, float]: ...
