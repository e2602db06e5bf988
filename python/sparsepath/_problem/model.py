"""What turns coefficients into predictions and text. It holds no training data."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparsepath._objective.losses import Classes, Family, LossLike, family_of
from sparsepath._objective.responses import find_labels
from sparsepath._objective.survival import read_strata
from sparsepath._problem.cells import products
from sparsepath._problem.groups import Groups, in_order_of_appearance
from sparsepath._support.arguments import Floats, Indices, read_choice, read_floats, read_vector
from sparsepath._support.categories import Categories
from sparsepath._support.dask_arrays import DaskColumns, check_dask_array, is_dask_array
from sparsepath._support.labels import check_rows, column_labels, reordering
from sparsepath._support.matrix import Matrix, Names, read_matrix, require_finite, take_columns
from sparsepath._support.warning import warn

Intercept: TypeAlias = Any  # a float, or an array with one for each output
Kind: TypeAlias = Literal["response", "link", "risk"]

_LARGEST_EXPONENT = 708


@dataclass(frozen=True, eq=False)
class Model:
    loss: LossLike
    n_features: int
    feature_names: Names
    classes: Classes
    has_intercept: bool
    has_offset: bool
    outputs: int = field(default=1, kw_only=True)  # links of a row: its classes, or its responses
    response_names: Names = field(default=None, kw_only=True)
    strata: NDArray[Any] | None = field(default=None, kw_only=True)
    groups: Groups | None = field(default=None, kw_only=True)
    joint: bool = field(default=False, kw_only=True)  # a group has the coefficients of all outputs
    categories: Categories | None = field(default=None, kw_only=True)  # that X was made from
    has_response: ClassVar[bool] = True

    @property
    def family(self) -> Family:
        return family_of(self.loss)

    @property
    def n_coefficients(self) -> int:
        return self.n_features * self.outputs

    @property
    def dimension(self) -> int:
        """The numbers in a row's response that are free to vary."""
        return self.outputs - (self.loss == "multinomial")

    @property
    def has_groups(self) -> bool:
        """Whether any has more than one coefficient."""
        return self.joint or (self.groups is not None and len(self.groups.labels) < self.n_features)

    def group_numbers(self, columns: Indices) -> Indices:
        return columns if self.groups is None else self.groups.numbers[columns]

    def by_group(self, columns: Indices) -> list[Indices]:
        """The columns of each group, in the order in which the groups first come."""
        numbers = in_order_of_appearance(self.group_numbers(columns))[1]
        return np.split(columns[numbers.argsort(kind="stable")], np.bincount(numbers).cumsum())[:-1]

    def is_in_group(self, j: int) -> bool:
        """With other columns."""
        return self.groups is not None and bool(self.groups.sizes_by_column[j] > 1)

    def group_name(self, j: int) -> str:
        """That of the group of column j; its own, if it stands alone."""
        return self.groups.name(j) if self.groups and self.is_in_group(j) else self.feature_name(j)

    def output_name(self, k: int) -> str:
        names = self.response_names if self.classes is None else self.classes.tolist()
        return f"y{k}" if names is None else str(names[k])

    def coefficient_name(self, j: int) -> str:
        name = self.feature_name(j // self.outputs)
        return name if self.outputs == 1 else f"{name}: {self.output_name(j % self.outputs)}"

    def reported(self, intercept: Intercept) -> Intercept:
        """One set of intercepts or many, as users get them. Those of classes sum to 0."""
        if self.loss == "multinomial":
            return intercept - intercept.mean(axis=-1, keepdims=True)
        return intercept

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
        """Shape (rows of X, fits), or (rows, outputs, fits), from `coef` of (fits, features)."""
        self.read_kind(kind)
        self.require_offset(offset)
        matrix = self.read_rows(X)
        check_rows(X, offset=offset)
        used = coef.any(axis=0)
        cells, sources = features[used], np.unique(features[used] // self.outputs)
        columns: Any
        if is_dask_array(matrix):
            columns = DaskColumns(matrix, sources)
        else:
            columns = take_columns(matrix, sources)
            self.require_finite(columns, sources, column_labels(X))

        if self.outputs == 1:
            link: Floats = np.asarray(columns @ coef[:, used].T) + intercept
        else:
            link = products(columns, cells, coef[:, used], self.outputs) + intercept
        if offset is not None:
            link += self.read_offset(offset, len(link))[:, None]
        return np.moveaxis(link if kind == "link" else self.mean(link), 1, -1)

    def read_rows(self, X: object) -> Matrix:
        """From a frame like the fitted one, or from the matrix that this gives."""
        if self.categories is None or column_labels(X) in (None, self.feature_names):
            matrix: Matrix = check_dask_array(X) if is_dask_array(X) else read_matrix(X)[0]
            self.check_columns(X, matrix.shape[1])
            return matrix
        self.check_columns(X, self.n_features)
        return self.categories.encode(X)

    def require_finite(self, X: Matrix, columns: Indices, names: Names) -> None:
        """X has these columns of a matrix that is labelled with `names`."""
        if self.categories is not None and names == self.categories.columns:
            columns = self.categories.sources[columns]
        require_finite(X, names, columns)

    @property
    def input_names(self) -> Names:
        """The labels of the X that was fitted."""
        return self.feature_names if self.categories is None else self.categories.columns

    def read_kind(self, kind: object) -> str:
        if kind == "risk" and not self.family.relative:
            raise ValueError("kind='risk' is for the Cox loss; use 'response' or 'link'")
        return read_choice("kind", kind, ("response", "link", "risk")[: 2 + self.family.relative])

    def require_offset(self, offset: object) -> None:
        if offset is None and self.has_offset:
            raise ValueError(
                "the model was fitted with an offset: pass one for these rows too, or offset=0"
            )

    def read_offset(self, offset: object, rows: int) -> Floats:
        if self.outputs == 1:
            return read_vector("offset", offset, rows, "row")
        values, shape = read_floats("offset", offset), (rows, self.outputs)
        if values.shape in ((), shape):
            return np.full(shape, values)
        if values.shape in ((rows,), (rows, 1)) and self.loss != "multinomial":
            return np.full(shape, values.reshape(rows, 1))
        each = "class" if self.loss == "multinomial" else "response"
        raise ValueError(
            f"offset must have a row for each row of X and a column for each {each}, so shape "
            f"{shape}, but has shape {values.shape}"
        )

    def check_strata(self, strata: object) -> None:
        if strata is None and self.strata is not None:
            raise ValueError(
                "the model was fitted with strata: pass those of these rows too. scikit-learn "
                "passes them to score after set_config(enable_metadata_routing=True)"
            )
        if strata is not None and self.strata is None:
            raise ValueError("the model was fitted without strata, so it takes none")

    def find_strata(self, strata: object, rows: int) -> Indices:
        """The number of each row's stratum. One label serves for all."""
        self.check_strata(strata)
        if self.strata is None:
            return np.zeros(rows, np.intp)
        labels = read_strata([strata] * rows if np.isscalar(strata) else strata, rows)
        return find_labels("strata", labels, self.strata, "strata")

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
        known, names = self.input_names, column_labels(X)
        if names and known and names != known and sorted(names) == sorted(known):
            order = f"list({fit}.feature_names)" if self.categories is None else repr(list(known))
            line = reordering("X", X, order)
            raise ValueError(f"X has the fitted columns in another order; restore it with {line}")

    def check_columns(self, X: object, count: int) -> None:
        self.check_order(X)
        known, names = self.input_names, column_labels(X)
        if known is not None and names is not None and names not in (known, self.feature_names):
            j, found, wanted = next(
                (j, a, b) for j, (a, b) in enumerate(zip_longest(names, known)) if a != b
            )
            raise ValueError(
                f"X must have the fitted columns, but column {j} is "
                f"{'missing' if found is None else repr(found)} where the model has "
                f"{'none' if wanted is None else repr(wanted)}"
            )
        if count != self.n_features:
            advice = " with the levels of its categories; pass a data frame like the fitted one"
            raise ValueError(
                f"X has {count} columns, but the model has {self.n_features}"
                + advice * (self.categories is not None)
            )
