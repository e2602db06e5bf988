from typing import TypedDict, type_check_only

import numpy as np
from numpy.typing import NDArray

from sparsepath._core._types import Columns, Floats, PenaltyKind, TrendColumns
from sparsepath._core.api import Solution
from sparsepath._core.loss import LossKind
from sparsepath._core.scorer import Scorer

# The indices of `solution` count the columns of X. Weights are on the sum scale, where the penalty
# is strength * P. A dispersion of None is estimated, from n observations.
def make_scorer(
    X: Columns,
    y: Floats,
    weights: Floats,
    offset: Floats,
    factors: Floats,
    bounds: Floats,
    solution: Solution,
    *,
    loss: LossKind,
    penalty: PenaltyKind,
    strength: float,
    dispersion: float | None,
    n: float,
    fit_intercept: bool,
    standardize: bool,
) -> Scorer: ...

# The supports that a walk has drawn, end to end. In each, the intercept is the column after X's.
@type_check_only
class Draws(TypedDict):
    inclusion: Floats
    error: float  # its largest standard error
    columns: NDArray[np.intp]
    moments: Floats  # the mean and the standard deviation of each of those coefficients
    dispersions: Floats  # by draw

# From the one point of `start`; None if its support cannot be fitted. A standardized coefficient
# has the prior variance phi scale^2 / unit, and a flat prior if its unit is 0. Beside q others, a
# column has the prior odds (q + 1) / (`columns` - q), and `boosts` multiply those of the scales.
def explore_supports(
    X: Columns,
    y: Floats,
    weights: Floats,
    offset: Floats,
    units: Floats,
    bounds: Floats,
    start: Solution,
    *,
    loss: LossKind,
    dispersion: float | None,
    n: float,
    scales: Floats,
    boosts: Floats,
    columns: float,
    largest: int,
    effort: float,
    settled: float,
    fit_intercept: bool,
) -> Draws | None: ...

# The z of a score test of each of the `others`, at a fit on the `members` with this link.
# In a plural group it is the root of the sum of their squares.
def score_columns(
    X: Columns,
    y: Floats,
    weights: Floats,
    link: Floats,
    members: NDArray[np.integer],
    others: NDArray[np.integer],
    *,
    loss: LossKind,
    fit_intercept: bool,
) -> Floats: ...

# That of each column's group, in the solver's basis; 0 for a column that is constant or excluded.
def group_dimensions(
    X: Columns, y: Floats, weights: Floats, *, loss: LossKind, fit_intercept: bool
) -> NDArray[np.intp]: ...

# A trend at each distinct position. Weights are on the scale of rho.
def trend_values(
    columns: TrendColumns,
    y: Floats,
    weights: Floats,
    offset: Floats,
    factors: Floats,
    coef: Floats,
    intercept: float,
    *,
    loss: LossKind,
    penalty: PenaltyKind,
    rho: float,
    eta: float,
) -> Floats: ...
def is_proper(name: PenaltyKind) -> bool: ...
