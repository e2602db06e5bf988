from collections.abc import Callable

from sparsepath._core._types import Floats

class PythonPenalty:
    def __init__(
        self,
        function: Callable[[int, float, float], float],
        convex: bool,
        smooth: bool,
        proportional: bool,
        growth: float,
    ) -> None: ...

class TabulatedPrior:
    def __init__(self, table: Floats, first: float, step: float, tail: float) -> None: ...
