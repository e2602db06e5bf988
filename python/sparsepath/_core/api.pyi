from collections.abc import Callable
from typing import Any, TypeAlias, TypedDict, type_check_only

import numpy as np
from numpy.typing import NDArray

from sparsepath._core.loss import _Kind
from sparsepath._objective.penalty_analysis import Shape

_Floats: TypeAlias = NDArray[np.float64]
_CSC: TypeAlias = tuple[NDArray[Any], NDArray[Any], NDArray[Any], int]

@type_check_only
class Solution(TypedDict):
    rho: _Floats
    eta: _Floats
    intercept: _Floats
    deviance: _Floats
    # CSR rows of the active set with which the path leaves each point: entering zeros are stored.
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    values: _Floats
    leap: NDArray[np.uint8]  # 1 where a point was reached by descent, not along a segment
    linear: bool  # segments are exactly linear in rho
    smooth: bool  # no rho gives the null model
    events: NDArray[np.int64]  # rows of (point, kind, feature)
    status: str
    cause: str
    stats: dict[str, int]
    features: NDArray[np.int32]  # sorted; every column in `indices`
    center: _Floats
    scale: _Floats
    n_penalized: int
    null_deviance: float

def solve(
    X: NDArray[Any] | _CSC,
    y: _Floats,
    weights: _Floats,
    offset: _Floats,
    up: _Floats,
    down: _Floats,
    *,
    loss: _Kind,
    penalty: str | Shape,
    eta: float,
    fit_intercept: bool,
    standardize: bool,
    tol: float,
    rho_min: float = 0.0,
    max_active: int = -1,
    start: tuple[_Floats, float | None, float] | None = None,
    eta_end: float | None = None,
    saturate: bool = True,
    jumps: bool = True,
    screening: bool = True,
    progress: Callable[[float, float, int], object] | None = None,
    closed_form: bool = True,
    threads: int = 1,
) -> Solution: ...
def penalty_terms(penalty: str, eta: float, t: _Floats, rho: _Floats) -> _Floats: ...
def threshold(
    penalty: str | Shape, eta: float, a: _Floats, b: _Floats, rho: _Floats
) -> _Floats: ...
