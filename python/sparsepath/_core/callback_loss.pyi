from collections.abc import Callable

from sparsepath._core._types import Floats
from sparsepath._core.loss import Loss

class PythonLoss(Loss):
    def __init__(self, function: Callable[[int, Floats], Floats]) -> None: ...
