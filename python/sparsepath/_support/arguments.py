"""Turn scalar and array arguments into numbers, or name the argument and place that is wrong."""

import math
from collections.abc import Collection
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]

REAL_KINDS = "biuf"  # NumPy's codes for booleans, integers and floats
_REAL_TYPES = (Real, Decimal, np.bool_)
_MOSTLY = 0.5


def read_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def read_choice(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def read_number(name: str, value: object) -> float:
    """One finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def read_nonnegative(name: str, value: object) -> float:
    number = read_number(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, but is {number:g}")
    return number


def read_count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return int(value)


def _first(name: str, bad: Flags) -> tuple[str, tuple[int, ...]]:
    """The first true position, written as `name[i, j]` and as an index."""
    index = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
    return (f"{name}[{', '.join(map(str, index))}]" if index else name), index


def require(name: str, values: NDArray[Any], good: Flags, rule: str, advice: str = "") -> None:
    """Raise a ValueError that states `rule` and shows the first value that is not `good`."""
    if not good.all():
        place, index = _first(name, ~good)
        raise ValueError(f"{name} must {rule}, but {place} is {values[index]}{advice}")


def is_missing(value: object) -> bool:
    """Whether this is None, NaN or the missing value of pandas."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _is_number(item: object) -> bool:
    """Whether a cell of text, or any other, would pass for a number."""
    try:
        float(item)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return is_missing(item)
    return True


def stray_cell(name: str, array: NDArray[Any]) -> TypeError | None:
    """The error for text that is mostly numbers, as when one cell has spoilt a CSV column."""
    numeric = np.reshape([_is_number(item) for item in array.flat], array.shape)
    if numeric.all():
        is_text = [isinstance(item, str | bytes) for item in array.flat]
        place, index = _first(name, np.reshape(is_text, array.shape))
        rule, advice = ", not text", "; convert numbers that are stored as text with astype(float)"
    elif numeric.mean() >= _MOSTLY:
        place, index = _first(name, ~numeric)
        rule, advice = "", "; correct that cell, or drop its row"
    else:
        return None
    shown = np.array(array[index]).tolist()
    return TypeError(f"{name} must hold real numbers{rule}, but {place} is {shown!r}{advice}")


def as_array(name: str, value: object) -> NDArray[Any]:
    """A plain array of any dtype, without a copy where possible."""
    if sparse.issparse(value):
        raise TypeError(f"{name} must be dense; convert it with toarray()")
    if isinstance(value, np.ma.MaskedArray) and np.any(value.mask):
        place, _ = _first(name, np.asarray(value.mask))
        raise ValueError(f"{name} must have no missing values, but {place} is masked")
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array: {error}") from None


def as_reals(name: str, value: object) -> NDArray[Any]:
    """An array of booleans, integers or floats, in which missing values have become NaN."""
    array = as_array(name, value)
    if array.dtype.kind in REAL_KINDS:
        return array
    if array.dtype.kind == "O":
        return _unbox(name, array)
    if array.dtype.kind == "c" and array.size:
        place, index = _first(name, array.imag != 0)
        raise TypeError(f"{name} must be real, but {place} is the complex number {array[index]}")
    if array.dtype.kind in "US" and isinstance(value, list | tuple):
        return _unbox(name, np.array(value, dtype=object))  # one string made all of them text
    if array.dtype.kind in "UST" and array.size and (error := stray_cell(name, array)):
        raise error
    held = "text" if array.dtype.kind in "UST" else f"values of type {array.dtype}"
    raise TypeError(f"{name} must hold real numbers, not {held}")


def _unbox(name: str, array: NDArray[np.object_]) -> Floats:
    """Convert Python objects. NumPy's own cast would also parse text."""
    if all(issubclass(kind, _REAL_TYPES) for kind in set(map(type, array.flat))):
        return array.astype(np.float64)
    missing = np.reshape([is_missing(item) for item in array.flat], array.shape)
    real = np.reshape([isinstance(item, _REAL_TYPES) for item in array.flat], array.shape)
    if not (real | missing).all():
        place, index = _first(name, ~(real | missing))
        raise stray_cell(name, array) or TypeError(
            f"{name} must hold real numbers, but {place} is {array[index]!r}"
        )
    return np.where(missing, np.nan, array).astype(np.float64)


def read_floats(name: str, value: object, *, finite: bool = True) -> Floats:
    """A float64 copy, of any shape."""
    with np.errstate(over="ignore"):  # a long double beyond the range becomes inf
        array = np.array(as_reals(name, value), dtype=np.float64, order="C")
    if finite:
        require(name, array, np.isfinite(array), "be finite")
    return array


def flatten(name: str, array: NDArray[Any], size: int, unit: str) -> NDArray[Any]:
    """Shape (size,) from (size,) or (size, 1); `unit` is the "row" or "column" of X."""
    if array.shape not in ((size,), (size, 1)):
        found = f"length {len(array)}" if array.ndim == 1 else f"shape {array.shape}"
        raise ValueError(f"{name} must have one value per {unit} of X ({size}), but has {found}")
    return array.reshape(size)


def read_vector(name: str, value: object, size: int, unit: str, *, finite: bool = True) -> Floats:
    """A float64 copy with one value per row or column of X; a single number serves for all."""
    array = read_floats(name, value, finite=finite)
    return np.full(size, array) if array.ndim == 0 else flatten(name, array, size, unit)
