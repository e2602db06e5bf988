from collections.abc import Callable
from typing import NotRequired, TypedDict, type_check_only

import numpy as np
from numpy.typing import NDArray

from sparsepath._core._types import Columns, Floats, PenaltyKind
from sparsepath._core.loss import LossKind

@type_check_only
class Solution(TypedDict):
    rho: Floats
    eta: Floats
    intercept: Floats  # with a column for each output, if there are several
    deviance: Floats
    # CSR rows of the active and resting ones with which the path leaves each point, zeros too.
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    values: Floats
    leap: NDArray[np.uint8]  # 1 where a point was reached by descent, not along a segment
    linear: bool  # segments are exactly linear in rho
    smooth: bool  # no rho gives the null model
    events: NDArray[np.int64]  # rows of (point, kind, feature); a group has its first column
    status: str
    cause: str
    # After separation, how fast each column's coefficient runs off. `follow` turns it into words.
    runaway: NotRequired[dict[int, float]]
    runners_up: NotRequired[NDArray[np.intp]]  # if asked for: columns that could stand in for some
    stats: dict[str, int]
    features: NDArray[np.int32]  # sorted; every column in `indices`
    center: Floats
    scale: Floats
    n_penalized: int  # groups
    null_deviance: float

def solve(
    X: Columns,
    y: Floats,
    weights: Floats,
    offset: Floats,
    up: Floats,
    down: Floats,
    *,
    loss: LossKind,
    penalty: PenaltyKind,
    eta: float,
    fit_intercept: bool,
    standardize: bool,
    tol: float,
    rho_min: float = 0.0,
    max_active: int = -1,
    start: tuple[Floats, float | Floats | None, float] | None = None,
    eta_end: float | None = None,
    saturate: bool = True,
    jumps: bool = True,
    screening: bool = True,
    progress: Callable[[float, float, int], object] | None = None,
    closed_form: bool = True,
    threads: int = 1,
    stops: Floats | None = None,  # falling rho; the path is then only valid at its stored points
    block: int = -1,  # events per block; 0 for none, and -1 to choose
    # Asked now and then whether to end here. It gets three rows, of the rho, size and deviance of
    # each point so far, and a function that gives the solution as it would then be.
    until: Callable[[Floats, Callable[[], Solution]], bool] | None = None,
    runners_up: bool = False,
    bounds: Floats | None = None,  # lower, then upper; `up` and `down` must see to those of 0
    usable: int = 0,  # columns in all, if X has only some
    waypoints: bool = False,  # add a solution of that name, of the points inside descents
) -> Solution: ...
def in_order_of_entry(solution: Solution) -> NDArray[np.int64]: ...
def penalty_terms(penalty: PenaltyKind, eta: float, t: Floats, rho: Floats) -> Floats: ...
def threshold(penalty: PenaltyKind, eta: float, a: Floats, b: Floats, rho: Floats) -> Floats: ...
