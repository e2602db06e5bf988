from sparsepath._core._types import Columns, Floats

# Z diag(shares) Z'; each column's centre, 1 over its scale, and its norm in Z, which is 0 if it
# is constant.
def row_kernel(
    X: Columns, weights: Floats, shares: Floats, *, fit_intercept: bool, standardize: bool
) -> tuple[Floats, Floats, Floats, Floats]: ...

# vectors @ Z, for vectors that are 0 in the rows without weight.
def row_combinations(
    X: Columns, weights: Floats, vectors: Floats, *, fit_intercept: bool, standardize: bool
) -> Floats: ...
