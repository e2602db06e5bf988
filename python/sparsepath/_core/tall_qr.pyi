from typing import Any

from numpy.typing import NDArray

from sparsepath._core._types import Floats

def factor(X: NDArray[Any], y: Floats, roots: Floats, origin: Floats) -> Floats: ...
