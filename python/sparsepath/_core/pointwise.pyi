from collections.abc import Callable

from sparsepath._core.api import _Floats
from sparsepath._core.loss import Loss

class PythonLoss(Loss):
    def __init__(self, function: Callable[[int, _Floats], _Floats]) -> None: ...
