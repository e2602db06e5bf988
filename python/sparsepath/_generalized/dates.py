"""Dates and durations as the positions of a trend: days since the first of them."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsepath._support.arguments import Floats, as_array, is_missing, read_floats, require
from sparsepath._support.extras import import_extra

_DAY = np.timedelta64(1, "D")
_FINEST = 2**50  # steps over the whole range: what days in a float64 keep apart


@dataclass(frozen=True)
class Calendar:
    """Every date of a fit is `origin` plus a whole number of steps."""

    dtype: str  # NumPy's, such as "datetime64[ns]"
    origin: int  # in its ticks, like the step
    step: int
    zone: str  # "" if the dates have none; otherwise they are held in UTC

    @property
    def _origin(self) -> Any:
        return np.array(self.origin).astype(self.dtype)

    def days(self, dates: NDArray[Any]) -> Floats:
        return np.asarray((dates - self._origin) / _DAY, np.float64)

    def dates(self, days: Floats) -> Any:
        """An array or, with a time zone, a pandas index."""
        step = np.array(self.origin + self.step).astype(self.dtype) - self._origin
        dates = self._origin + np.rint(days / (step / _DAY)).astype(np.int64) * step
        if not self.zone:
            return dates
        index = import_extra("pandas", "a time zone").DatetimeIndex(dates, tz="UTC")
        try:
            return index.tz_convert(self.zone)
        except (KeyError, ValueError):  # not every zone has a name
            return index


def _as_dates(name: str, value: Any) -> tuple[NDArray[Any], str] | None:
    """Dates or durations, and their time zone; None for anything else."""
    dtype = getattr(value, "dtype", None)
    zone = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    array = as_array(name, value)
    if array.dtype.kind == "O" and array.size:
        items = [_without_zone(item) for item in array.flat]
        present = [item for item in items if item is not None]
        if not present or len({type(item) for item in present}) > 1 or present[0] is NotImplemented:
            return None
        zones = {getattr(x, "tzinfo", None) is None for x in array.flat if not is_missing(x)}
        if len(zones) > 1:
            raise ValueError(f"{name} must not mix dates with and without a time zone")
        zone = next((x.tzinfo for x in array.flat if getattr(x, "tzinfo", None)), None)
        nothing = np.array("NaT", present[0].dtype)[()]  # NumPy deprecates a NaT without a unit
        array = np.array([nothing if x is None else x for x in items]).reshape(array.shape)
    if array.dtype.kind not in "mM":
        return None
    require(name, array, ~np.isnat(array), "have no missing values")
    if np.datetime_data(array.dtype)[0] in ("Y", "M", "W", "generic"):  # months differ in length
        array = array.astype(f"{array.dtype.kind}8[D]")
    return array, "" if zone is None else str(zone)


def _without_zone(item: Any) -> Any:
    """As NumPy's scalar, in UTC; None if it is missing, and NotImplemented if it is no date."""
    if is_missing(item):
        return None
    item = getattr(item, "start_time", item)  # of a period
    if isinstance(item, np.datetime64 | np.timedelta64):
        return item
    if hasattr(item, "asm8"):  # pandas keeps nanoseconds
        return item.asm8
    if isinstance(item, datetime.datetime) and item.tzinfo is not None:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(item, datetime.date):
        return np.datetime64(item)
    return np.timedelta64(item) if isinstance(item, datetime.timedelta) else NotImplemented


def read_positions(name: str, value: object) -> tuple[Floats, Calendar | None]:
    """Numbers as they are, and dates by a calendar of their own."""
    found = _as_dates(name, value)
    if found is None or found[0].size == 0:
        return read_floats(name, value), None
    dates, zone = found
    ticks = dates.astype(np.int64).ravel()
    origin, last = int(ticks.min()), int(ticks.max())
    step = max(int(np.gcd.reduce(ticks - origin)), (last - origin) // _FINEST, 1)
    calendar = Calendar(dates.dtype.name, origin, step, zone)
    return calendar.days(dates), calendar


def read_like(name: str, value: object, calendar: Calendar | None) -> Floats:
    """Positions for a trend that was fitted with this calendar, or with none."""
    found = _as_dates(name, value)
    if calendar is None:
        if found is not None:
            raise TypeError(f"the trend was fitted at numbers, so {name} must not hold dates")
        return read_floats(name, value)
    if found is None and np.size(as_array(name, value)) == 0:
        return np.zeros(0)
    kind = np.dtype(calendar.dtype).kind
    if found is None or found[0].dtype.kind != kind:
        what = "dates" if kind == "M" else "durations"
        raise TypeError(f"the trend was fitted at {what}, so {name} must hold {what} too")
    if bool(found[1]) != bool(calendar.zone):
        raise ValueError(
            f"the trend was fitted at dates {'with' if calendar.zone else 'without'} a time zone, "
            f"so {name} must have {'one' if calendar.zone else 'none'}"
        )
    return calendar.days(found[0])
