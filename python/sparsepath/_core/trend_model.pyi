import numpy as np
from numpy.typing import NDArray

from sparsepath._core.api import _Floats
from sparsepath._core.knot_fit import KnotFit
from sparsepath._core.loss import _Kind
from sparsepath._generalized.trend import TrendColumns
from sparsepath._objective.penalty_analysis import Shape

# Holds one trend, over all the columns of its basis. Weights are on the sum scale, where the
# penalty is strength * P.
class Piecewise:
    resolution: float  # the deviance of a fit that is exact but for rounding
    knot_fit: KnotFit  # after `aim`

    def __init__(
        self,
        columns: TrendColumns,
        y: _Floats,
        weights: _Floats,
        offset: _Floats,
        factors: _Floats,
        *,
        loss: _Kind,
        dispersed: bool,
        strength: float,
    ) -> None: ...
    def use(self, penalty: str | Shape, eta: float) -> None: ...
    def load(
        self, features: NDArray[np.int32], values: _Floats, intercept: float, rho: float
    ) -> None: ...
    def export(self) -> tuple[_Floats, float, float]: ...  # coefficients, intercept and rho

    # The trend at each position, with what rounding its coefficients lost put back.
    def values(self) -> _Floats: ...
    def evidence(self) -> tuple[float, float]: ...  # as Scorer's, like the next
    def freedom(self) -> float: ...
    def aim(self) -> None: ...  # give the projection the loss's quadratic model at this trend

    # Become the fit on these knots at the prior's own rho, and return its evidence. Knots may
    # vanish. Needs `aim`, and a strength of 1. `tolerance` is in log(rho).
    def refit(self, knots: NDArray[np.int32], tolerance: float) -> float: ...
