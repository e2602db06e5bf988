from sparsepath._core._types import Floats

# Scores the stored points of a path. Where the dispersion is known, half the deviance stands for
# minus the log-likelihood.
class Scorer:
    @property
    def resolution(self) -> float: ...  # the deviance of a fit that is exact but for rounding

    # EB under the uniform model prior, and the dispersion that minimizes it.
    def evidence(self, point: int) -> tuple[float, float]: ...
    def freedom(self, point: int) -> float: ...

    # Of a regression: the approximate leave-one-out deviance, and the degrees of freedom. Row i is
    # left out as one of `copies[i]` equal rows. `reach` bounds wild links, in standard deviations.
    def left_out(self, point: int, copies: Floats, reach: float) -> tuple[float, float]: ...
