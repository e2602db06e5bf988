import numpy as np
from numpy.typing import NDArray

from sparsepath._core._types import Columns, Floats, PenaltyKind
from sparsepath._core.loss import LossKind

# By coefficient, with one value for a group: the largest share of its barrier that the gradient
# may reach at any anchor, and the first anchor at which that is too near, or else their number.
# Then the solver's usable columns, and the usable penalized groups.
def appraise(
    X: Columns,
    y: Floats,
    weights: Floats,
    up: Floats,
    down: Floats,
    links: Floats,  # by anchor, output and row
    anchors: Floats,  # rows of rho, eta, and how far the residual may be from that of the link
    *,
    loss: LossKind,
    penalty: PenaltyKind,
    fit_intercept: bool,
    standardize: bool,
    tol: float,
) -> tuple[Floats, NDArray[np.intp], tuple[int, int]]: ...
