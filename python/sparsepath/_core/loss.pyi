from collections.abc import Callable, Iterable
from typing import TypeAlias

from sparsepath._core.api import _Floats

class Loss: ...

_Kind: TypeAlias = str | Callable[[], Loss]

def deviances(
    kind: _Kind, y: _Floats, weights: _Floats, links: Iterable[_Floats]
) -> list[float]: ...
def least_loss(kind: _Kind, y: _Floats, weights: _Floats) -> float: ...
