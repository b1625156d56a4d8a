"""An axis of a study: one value, a list, or a range."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from blockage.model.errors import InputError, check_keys, unknown
from blockage.model.floats import snap
from blockage.model.quantities import Quantity, parse_number, positive, whole

_RANGE_KEYS = ("from", "to", "points", "spacing")


@dataclass(frozen=True)
class Axis:
    """Its length is known without making its values, so a huge grid can be rejected at once."""

    given: list[Quantity]  # the values, or the ends of a range
    points: int | None = None
    log: bool = False
    counts: bool = False  # whether a range is rounded to whole numbers

    def __len__(self) -> int:
        return self.points or len(self.given)

    def plus_one(self) -> "Axis":
        """The axis of N that goes with this axis of `allowed`."""
        return replace(self, given=[Quantity.of(value + 1) for value in self.values()], points=None)

    def values(self) -> list[float]:
        """Distinct and rising."""
        values = [snap(value) if value < math.inf else math.inf for value, _ in self.given]
        if not self.points:
            return self._as_a_range(sorted(set(values)))
        spaced = _spaced(values[0], values[1], self.points, self.log)
        return sorted({float(round(value)) if self.counts else value for value in spaced})

    def _as_a_range(self, values: list[float]) -> list[float]:
        """Evenly spaced values, as from NumPy's `logspace`, become the points of that range."""
        if len(values) < 3 or values[-1] == math.inf or any(one.has_unit for one in self.given):
            return values
        for log in () if self.counts else (False, True) if values[0] > 0 else (False,):
            spaced = (np.geomspace if log else np.linspace)(values[0], values[-1], len(values))
            if np.allclose(values, spaced, rtol=1e-14, atol=0):
                return sorted(set(_spaced(values[0], values[-1], len(values), log)))
        return values


def _spaced(first: float, last: float, points: int, log: bool) -> list[float]:
    spaced = (np.geomspace if log else np.linspace)(first, last, points)
    # Round to twelve digits, so that a point keeps its stored value when its range is extended.
    return [first, *(float(f"{value:.12g}") for value in spaced[1:-1]), last][:points]


def as_list(value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [] if value is None else [value]
    if not values:
        raise InputError("it is empty: give at least one value")
    return values


def parse_axis(value: Any, parse: Callable[[Any], Quantity], counts: bool = False) -> Axis:
    """With `counts`, a range is rounded, and without `points` it takes every whole number."""
    if not isinstance(value, dict):
        return Axis([parse(item) for item in as_list(value)], counts=counts)
    check_keys(value, "a range", _RANGE_KEYS[: 2 if counts else 3], *_RANGE_KEYS)
    ends = [parse(value["from"]), parse(value["to"])]
    if any(math.isinf(end.value) for end in ends):
        raise InputError("a range needs finite ends; list the values to include never or unlimited")
    spacing = str(value.get("spacing", "linear")).lower()
    if spacing not in ("linear", "log"):
        raise unknown("spacing", spacing, ("linear", "log"))
    if spacing == "log":
        for end in ends:
            positive("each end of a log range", end.value)
    points = parse_number("points", value.get("points", abs(ends[1].value - ends[0].value) + 1))
    least = 1 if ends[0].value == ends[1].value else 2
    return Axis(ends, whole("points", points, least, 10**18), spacing == "log", counts)
