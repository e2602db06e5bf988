"""What the core finds wrong with the columns, in the user's terms."""

import numpy as np

from sparsepath._problem.model import Model
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.matrix import Matrix, as_dense, name_columns

_LEADING = 0.5  # of the largest move of the link


class UnpenalizedError(ValueError):
    """What the penalty leaves free has no finite, unique fit."""

    def __init__(self, finding: str, advice: str, columns: list[int]) -> None:
        super().__init__(finding, advice, columns)
        self.finding, self.columns = finding, columns

    def __str__(self) -> str:
        return "; ".join(self.args[:2])


def _sources(model: Model, features: Indices, columns: list[int]) -> list[int]:
    return sorted({int(features[j]) // model.outputs for j in columns if j >= 0})


def name_sources(model: Model, features: Indices, columns: list[int]) -> str:
    """For a message: the user's columns that some of the `features` are, or are cells of."""
    return name_columns(_sources(model, features, columns), model.feature_names)


def _name_groups(model: Model, features: Indices, columns: list[int]) -> str:
    """The same, but by whole groups if any of them is in one."""
    own = _sources(model, features, columns)
    if not any(map(model.is_in_group, own)):
        return name_columns(own, model.feature_names)
    names = tuple(dict.fromkeys(map(model.group_name, own)))
    return name_columns(range(len(names)), names).replace("column", "group", 1)


def dependence(model: Model, features: Indices, columns: list[int]) -> UnpenalizedError:
    """Of unpenalized columns, among which a negative one is an intercept."""
    named = _name_groups(model, features, columns)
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
