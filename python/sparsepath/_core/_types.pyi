# Types that the stubs share. There is no such module at run time.

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

class TrendColumns(Protocol):
    @property
    def x(self) -> Floats: ...
    @property
    def degree(self) -> int: ...
    @property
    def position(self) -> NDArray[np.int32]: ...
    @property
    def indices(self) -> NDArray[np.int32]: ...

class Cells(Protocol):
    @property
    def columns(self) -> Columns: ...
    @property
    def cells(self) -> NDArray[np.integer]: ...
    @property
    def outputs(self) -> int: ...

class Grouping(Protocol):
    @property
    def columns(self) -> Columns: ...
    @property
    def labels(self) -> NDArray[np.integer]: ...  # of a group of several outputs, the same for each
    @property
    def factors(self) -> Floats: ...
    @property
    def contrasts(self) -> bool: ...  # every group spans the classes of a multinomial loss
    @property
    def means(self) -> Floats | None: ...  # that have been taken out of the columns
    @property
    def directions(
        self,
    ) -> Floats | None: ...  # rows of coefficients; a large group keeps their span

# An array; the data, indices, indptr and rows of a CSC matrix; or one of the three above.
Columns: TypeAlias = (
    NDArray[Any]
    | tuple[NDArray[Any], NDArray[Any], NDArray[Any], int]
    | TrendColumns
    | Cells
    | Grouping
)

class UserPenalty(Protocol):
    @property
    def is_proper(self) -> bool: ...
    def compile(self) -> object: ...
    def prior(self) -> object: ...

PenaltyKind: TypeAlias = str | tuple[str, float] | UserPenalty
