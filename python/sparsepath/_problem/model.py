"""What turns coefficients into predictions and text. It holds no training data."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import ClassVar

import numpy as np

from sparsepath._objective.losses import Classes, Family, LossLike, family_of
from sparsepath._support.arguments import Floats, Indices, read_choice, read_vector
from sparsepath._support.labels import check_rows, column_labels, reordering
from sparsepath._support.matrix import Names, read_matrix, require_finite, take_columns
from sparsepath._support.warning import warn

_LARGEST_EXPONENT = 708


@dataclass(frozen=True, eq=False)
class Model:
    loss: LossLike
    n_features: int
    feature_names: Names
    classes: Classes
    has_intercept: bool
    has_offset: bool
    has_response: ClassVar[bool] = True

    @property
    def family(self) -> Family:
        return family_of(self.loss)

    def feature_name(self, j: int) -> str:
        """Columns of one name are told apart by their numbers."""
        if not self.feature_names:
            return f"x{j}"
        name = self.feature_names[j]
        return name if self._name_counts[name] == 1 else f"{name} [{j}]"

    @cached_property
    def _name_counts(self) -> Counter[str]:
        return Counter(self.feature_names or ())

    def unused_name(self, name: str) -> str:
        """For what stands beside the features in a table."""
        return self.unused_name(f"{name}_") if name in self._name_counts else name

    def likelihood_settings(self) -> dict[str, object]:
        """What else two models must share for their criteria to compare, by a message's name."""
        return {}

    def predict(
        self,
        X: object,
        features: Indices,
        coef: Floats,
        intercept: Floats,
        offset: object,
        kind: str,
    ) -> Floats:
        """Shape (rows of X, fits), from `coef` of shape (fits, features)."""
        read_choice("kind", kind, ("response", "link"))
        if offset is None and self.has_offset:
            raise ValueError(
                "the model was fitted with an offset: pass one for these rows too, or offset=0"
            )
        matrix, names = read_matrix(X)
        self.check_columns(X, matrix.shape[1])
        check_rows(X, offset=offset)
        used = coef.any(axis=0)
        columns = take_columns(matrix, features[used])
        require_finite(columns, names, features[used])

        link: Floats = np.asarray(columns @ coef[:, used].T) + intercept
        if offset is not None:
            link += read_vector("offset", offset, len(link), "row")[:, None]
        return link if kind == "link" else self.mean(link)

    def mean(self, link: Floats) -> Floats:
        family = self.family
        if family.mean is not np.exp:
            return family.mean(link)
        # A mean count of 0 is right to rounding, but hazards are read as ratios.
        lost = (np.abs(link) if family.relative else link) > _LARGEST_EXPONENT
        if lost.any():
            warn(
                f"the linear predictor of row {np.argwhere(lost)[0, 0]} is {link[lost][0]:.4g}, so "
                "its exponential underflows or overflows; predict with kind='link'"
            )
        with np.errstate(over="ignore"):
            return np.exp(link)

    def check_order(self, X: object, fit: str = "fit") -> None:
        """`fit` is how the advice refers to the model."""
        known, names = self.feature_names, column_labels(X)
        if names and known and names != known and sorted(names) == sorted(known):
            raise ValueError(
                "X has the fitted columns in another order; "
                f"restore it with {reordering('X', X, f'list({fit}.feature_names)')}"
            )

    def check_columns(self, X: object, count: int) -> None:
        self.check_order(X)
        known, names = self.feature_names, column_labels(X)
        if names is not None and known is not None and names != known:
            j, found, wanted = next(
                (j, a, b) for j, (a, b) in enumerate(zip_longest(names, known)) if a != b
            )
            raise ValueError(
                f"X must have the fitted columns, but column {j} is "
                f"{'missing' if found is None else repr(found)} where the model has "
                f"{'none' if wanted is None else repr(wanted)}"
            )
        if count != self.n_features:
            raise ValueError(f"X has {count} columns, but the model has {self.n_features}")
