"""What the core finds wrong with the columns, in the user's terms."""

import numpy as np

from sparsepath._problem.model import Model
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.matrix import Matrix, as_dense

_LEADING = 0.5  # of the largest move of the link


class UnpenalizedError(ValueError):
    """What the penalty leaves free has no finite, unique fit."""

    def __init__(self, finding: str, advice: str, columns: list[int]) -> None:
        super().__init__(finding, advice, columns)
        self.finding, self.columns = finding, columns

    def __str__(self) -> str:
        return "; ".join(self.args[:2])


def dependence(model: Model, named: str, columns: list[int]) -> UnpenalizedError:
    """Of unpenalized columns, among which a negative one is an intercept."""
    if model.family.relative and (min(columns) < 0 or len(columns) == 1):
        named += " of X and the baseline hazard" + "s of the strata" * (model.strata is not None)
    else:
        named += " and the intercept of X" if min(columns) < 0 else " of X"
    return UnpenalizedError(
        f"the unpenalized {named} are linearly dependent",
        "drop one, or give it a positive penalty_factor",
        [int(j) for j in sorted(columns) if j >= 0],
    )


def out_of_range(named: str) -> ValueError:
    return ValueError(
        f"the values in {named} of X are too large or too small to work with; "
        "rescale them to a size between 1e-100 and 1e100"
    )


def fastest(X: Matrix, speeds: Floats) -> Indices:
    """The columns that move the link most, while their coefficients run off at these speeds."""
    high, low = (np.ravel(as_dense(end(axis=0))).astype(np.float64) for end in (X.max, X.min))
    moves = speeds * np.where(high > low, high - low, high)
    return np.flatnonzero(moves >= _LEADING * moves.max())
