"""What turns coefficients into predictions and text. It holds no training data."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import ClassVar

import numpy as np

from sparsepath._objective.losses import Classes, Family, LossLike, family_of
from sparsepath._support.arguments import Floats, Indices, read_choice, read_vector
from sparsepath._support.matrix import Names, read_matrix, require_finite, take_columns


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
        return self.feature_names[j] if self.feature_names else f"x{j}"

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
        self.check_columns(matrix.shape[1], names)
        used = coef.any(axis=0)
        columns = take_columns(matrix, features[used])
        require_finite(columns, names, features[used])

        link: Floats = np.asarray(columns @ coef[:, used].T) + intercept
        if offset is not None:
            link += read_vector("offset", offset, len(link), "row")[:, None]
        return link if kind == "link" else self.family.mean(link)

    def check_columns(self, count: int, names: Names) -> None:
        known = self.feature_names
        if names is not None and known is not None and names != known:
            if sorted(names) == sorted(known):
                raise ValueError(
                    "X has the fitted columns in another order; "
                    "restore it with X[list(fit.feature_names)]"
                )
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
