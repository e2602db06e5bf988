from sparsepath._core.loss import Loss

class PythonFunction(Loss):
    def __init__(self, function: object, unit: float) -> None: ...
