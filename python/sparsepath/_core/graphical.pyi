from sparsepath._core.loss import Loss

class Precision(Loss):
    def __init__(self, singular: bool) -> None: ...
