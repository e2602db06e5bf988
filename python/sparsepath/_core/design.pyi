class ColumnError(ValueError):
    args: tuple[str, list[int]]  # "not finite", "range" or "collinear"; -1 is the intercept
