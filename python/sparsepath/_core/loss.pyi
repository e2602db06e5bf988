from collections.abc import Callable, Iterable
from typing import TypeAlias

from sparsepath._core._types import Floats

class Loss: ...

LossKind: TypeAlias = Callable[[], Loss]  # makes a blank one

def deviances(
    kind: LossKind, y: Floats, weights: Floats, links: Iterable[Floats]
) -> list[float]: ...
def row_derivatives(
    kind: LossKind, y: Floats, weights: Floats, link: Floats
) -> tuple[Floats, Floats]: ...
def least_loss(kind: LossKind, y: Floats, weights: Floats) -> float: ...
