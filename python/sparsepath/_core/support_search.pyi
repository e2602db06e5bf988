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
    separated: bool  # the support separates y, so the fit was shrunk

# The best refitted support, from a scorer of strength 1. `size_cost[q]` is added to the score of q
# penalized coefficients, and bounds q.
def search(scorer: Scorer, size_cost: Floats) -> Found: ...
