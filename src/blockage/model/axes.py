"""An axis of a study: one value, a list, or a range."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from blockage.model.checks import positive, whole
from blockage.model.errors import InputError, unknown
from blockage.model.floats import snap
from blockage.model.quantities import Quantity, parse_number

_RANGE_KEYS = ("from", "to", "points", "spacing")


@dataclass(frozen=True)
class Axis:
    """Its length is known without making its values, so a huge grid can be rejected at once."""

    given: list[Quantity]  # the values, or the ends of a range
    points: int | None = None
    log: bool = False

    def __len__(self) -> int:
        return self.points or len(self.given)

    def plus_one(self) -> "Axis":
        """The axis of N that goes with this axis of `allowed`."""
        return replace(self, given=[Quantity.of(value + 1) for value in self.values()], points=None)

    def values(self) -> list[float]:
        """Distinct and rising."""
        values = [snap(value) if value < math.inf else math.inf for value, _ in self.given]
        if self.points:
            spaced = (np.geomspace if self.log else np.linspace)(values[0], values[1], self.points)
            # Round to twelve digits, so that a point keeps its stored value when its range is
            # extended.
            inner = [float(f"{value:.12g}") for value in spaced[1:-1]]
            values = [values[0], *inner, values[1]][: self.points]
        return sorted(set(values))


def as_list(value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [] if value is None else [value]
    if not values:
        raise InputError("it is empty: give at least one value")
    return values


def parse_axis(value: Any, parse: Callable[[Any], Quantity], counts: bool = False) -> Axis:
    """With `counts`, a range without `points` takes every whole number."""
    if not isinstance(value, dict):
        return Axis([parse(item) for item in as_list(value)])
    for key in value:
        if key not in _RANGE_KEYS:
            raise unknown("key", key, _RANGE_KEYS)
    for key in _RANGE_KEYS[: 2 if counts else 3]:
        if key not in value:
            raise InputError(f"a range needs from, to and points, but {key} is missing")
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
    return Axis(ends, whole("points", points, least, 10**18), spacing == "log")
