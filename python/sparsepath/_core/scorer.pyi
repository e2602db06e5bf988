# Scores the stored points of a path. Where the dispersion is known, half the deviance stands for
# minus the log-likelihood.
class Scorer:
    @property
    def resolution(self) -> float: ...  # the deviance of a fit that is exact but for rounding

    # EB under the uniform model prior, and the dispersion that minimizes it.
    def evidence(self, point: int) -> tuple[float, float]: ...
    def freedom(self, point: int) -> float: ...
