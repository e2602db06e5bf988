import numpy as np
from numpy.typing import NDArray

from sparsepath._core._types import Floats
from sparsepath._core.loss import Loss, LossKind

class Cox(Loss):
    def __init__(self, efron: bool) -> None: ...

# Of the event times, numbered stratum by stratum, the first at which each row is at risk and the
# one after its last; then the size of the largest risk set.
def locate(y: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], int]: ...
def log_hazards(
    kind: LossKind, y: Floats, weights: Floats, link: Floats
) -> tuple[NDArray[np.intp], Floats]: ...
