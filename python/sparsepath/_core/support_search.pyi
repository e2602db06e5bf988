from typing import TypedDict, type_check_only

from sparsepath._core._types import Floats
from sparsepath._core.scorer import Scorer

@type_check_only
class Found(TypedDict):
    score: float
    rho: float  # on the sum scale
    eta: float
    coef: Floats
    intercept: float
    shrunk: bool  # the effects are so large that the hyperprior has set rho
    dispersion: float
    freedom: float | None  # with groups; otherwise each coefficient counts for 1

# The best refitted support, from a scorer of strength 1. `size_cost[q]` is added to the score of q
# penalized groups, and bounds q.
def search(scorer: Scorer, size_cost: Floats, most_dimensions: int) -> Found: ...
