"""The one rule for labelled input: values go by position, and labels must not say otherwise."""

from typing import Any, TypeAlias

from sparsepath._support.warning import warn

Names: TypeAlias = tuple[str, ...] | None


def column_labels(value: Any) -> Names:
    """Those of a pandas or polars data frame, or of an Arrow table; None for anything else."""
    if hasattr(value, "column_names") and hasattr(value, "schema"):
        return tuple(value.column_names)
    if hasattr(value, "to_numpy") and hasattr(value, "columns") and hasattr(value, "dtypes"):
        return tuple(map(str, value.columns))
    return None


def _index(value: Any) -> Any:
    return value.index if hasattr(value, "iloc") else None


def row_labels(value: object) -> Names:
    """The index of a pandas series or data frame."""
    index = _index(value)
    return None if index is None else tuple(map(str, index))


def reordering(name: str, frame: Any, order: str) -> str:
    """Code that puts the columns of a frame in the order of a list of text."""
    if hasattr(frame, "column_names"):
        return f"{name}.select({order})"
    if all(isinstance(label, str) for label in getattr(frame, "columns", ())):
        return f"{name}[{order}]"
    return f"{name}.iloc[:, {name}.columns.map(str).get_indexer({order})]"


def _are_numbering(labels: tuple[str, ...]) -> bool:
    return all(label == str(i) for i, label in enumerate(labels))


def check_labels(name: str, found: Names, wanted: Names, owner: str, remedy: str = "") -> None:
    """Refuse a label at another place than it has in `wanted`. Unrelated labels say nothing."""
    if found is None or wanted is None or found == wanted or len(found) != len(wanted):
        return
    if sorted(found) == sorted(wanted):
        advice = f"pass {remedy}" if remedy else "reorder it"
        raise ValueError(f"{name} has {owner} in another order; {advice}")
    if not (set(found).isdisjoint(wanted) or _are_numbering(found) or _are_numbering(wanted)):
        j = next(j for j, label in enumerate(found) if label != wanted[j])
        raise ValueError(
            f"{name} must be labelled as {owner}, but has {found[j]!r} where they have "
            f"{wanted[j]!r}; to match by position, pass an array"
        )


def order_of(X: object) -> str:
    """Code for the labels of the columns of X, as text."""
    return "X.column_names" if hasattr(X, "column_names") else "list(map(str, X.columns))"


def check_columns(X: object, **vectors: object) -> None:
    """Of arguments with a value for each column of X."""
    for name, value in vectors.items():
        if _index(value) is not None:
            remedy = f"{name}.rename(str).loc[{order_of(X)}]"
            check_labels(name, row_labels(value), column_labels(X), "the columns of X", remedy)


def check_rows(X: object, **vectors: object) -> None:
    """Of arguments with a value for each row. The first that has an index is the reference.

    An index of 0, 1, 2, ... may be no more than the default, so a clash with it only warns.
    """
    indexed = [(name, _index(value)) for name, value in {"X": X, **vectors}.items()]
    indexed = [(name, index) for name, index in indexed if index is not None]
    for name, found in indexed[1:]:
        owner, wanted = indexed[0]
        if len(found) != len(wanted) or found.equals(wanted) or set(found) != set(wanted):
            continue
        by_position = f"{name}.to_numpy() to match them by position"
        by_label = f"{name}.loc[{owner}.index] to match them by label"
        finding = f"{name} has the rows of {owner} in another order"
        if any(list(index) == list(range(len(index))) for index in (found, wanted)):
            warn(f"{finding}, unless an index was reset; pass {by_position}, or {by_label}")
        elif found.is_unique:
            raise ValueError(f"{finding}; pass {by_label}, or {by_position}")
        else:
            raise ValueError(f"{finding}; sort them alike, or pass {by_position}")
