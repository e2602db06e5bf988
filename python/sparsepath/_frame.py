"""A path as a pandas data frame."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sparsepath._extras import import_extra

if TYPE_CHECKING:
    from sparsepath._path import Path


def to_frame(path: Path) -> Any:
    pandas = import_extra("pandas", "to_frame")
    used = np.unique(path.coef.indices)
    values, names = path.coef[:, used].toarray(), path._coefficient_names(used)
    if path._model.has_intercept:
        values, names = np.column_stack([path.intercept, values]), ["(intercept)", *names]
    index = pandas.Index(path._positions.copy(), name=path._parameter)
    return pandas.DataFrame(values, index=index, columns=names)
