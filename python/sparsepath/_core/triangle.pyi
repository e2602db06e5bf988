import numpy as np
from numpy.typing import NDArray

def absorb(triangle: NDArray[np.float64], rows: NDArray[np.float64]) -> None: ...
