import numpy as np
from numpy.typing import NDArray

from sparsepath._core.loss import Loss

class Multinomial(Loss):
    def __init__(self, ranks: NDArray[np.intp] | None = None) -> None: ...
