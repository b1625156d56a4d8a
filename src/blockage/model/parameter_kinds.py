"""What a parameter is, and the kinds of value that one can take."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from blockage.model.checks import whole
from blockage.model.errors import InputError, shown, unknown
from blockage.model.floats import snap
from blockage.model.quantities import Quantity, Timed, parse_amount, parse_number

NEVER, UNLIMITED = "never", "unlimited"
_INFINITY = ("inf", ".inf", "infinity")


@dataclass(frozen=True)
class Count:
    """A whole number. If it may be `unlimited`, that word stands for infinity."""

    least: int
    most: int
    unlimited: bool = False

    def parse(self, name: str, value: Any, time_power: int | None) -> float:
        if type(value) is int and self.least <= value <= self.most:
            return value
        if self.unlimited and str(value).strip().lower() in (UNLIMITED, *_INFINITY):
            return math.inf
        number = parse_number(name, value) if isinstance(value, str) else value
        return whole(name, number, self.least, self.most)


@dataclass(frozen=True)
class Number:
    """A positive, finite number, time or rate. The flags also allow 0, or the word "never"."""

    zero: bool = False
    never: bool = False
    most: float = math.inf

    def parse(self, name: str, value: Any, time_power: int | None) -> float:
        if self.never and str(value).strip().lower() in (NEVER, *_INFINITY):
            return math.inf
        number = parse_amount(name, value, time_power, self.zero)
        if number > self.most:
            raise InputError(f"{name} must be at most {self.most:g}, not {shown(value)}")
        return number


@dataclass(frozen=True)
class Word:
    choices: tuple[str, ...]
    synonyms: Mapping[str, str] = field(default_factory=dict, hash=False)

    def parse(self, name: str, value: Any, time_power: int | None) -> str:
        word = str(value).strip().lower().replace("-", "_")
        if word not in (known := (*self.choices, *self.synonyms)):
            raise unknown(name, value, known)
        return self.synonyms.get(word, word)


@dataclass(frozen=True)
class Stay(Word):
    """The name of a law of stays or, from Python, a law itself or measured stays."""

    def parse(self, name: str, value: Any, time_power: int | None) -> Any:
        if isinstance(value, str):
            return super().parse(name, value, time_power)
        from blockage.model.distributions.from_scipy import as_stay  # the laws need NumPy

        return as_stay(value)


@dataclass(frozen=True)
class Pieces:
    """A schedule. A study has only one, so it cannot be an axis."""

    def parse(self, name: str, value: Any, time_power: int | None) -> Any:
        from blockage.model.schedule import parse_schedule  # a schedule needs NumPy

        return parse_schedule(value)


@dataclass(frozen=True)
class Condition:
    """When a parameter has a meaning, as a test on the value of the parameter named `on`."""

    on: str
    holds: Callable[[Any], bool]
    text: str
    strict: bool = False  # whether it is an error to give the parameter where the test fails
    required: bool = False  # whether it is an error to leave it out where the test holds


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    kind: Count | Number | Word | Pieces
    default: Any = None
    time_power: int | None = 0  # its unit is time to this power; None for a word
    symbol: str  # TeX
    long_name: str
    help: str
    aliases: tuple[str, ...] = ()
    condition: Condition | None = None

    def parse(self, value: Any) -> Any:
        """The checked value. With a unit it comes back as `Seconds` or `PerSecond`."""
        if value is None and self.default is None:
            return None
        return self.kind.parse(self.name, value, self.time_power)

    def matters(self, values: Mapping[str, Any]) -> bool:
        return self.condition is None or self.condition.holds(values[self.condition.on])

    @property
    def flags(self) -> list[str]:
        """Its options on the command line."""
        names = [name for name in (self.name, *self.aliases) if name.isascii()]
        return [f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}" for name in names]

    @property
    def choices(self) -> tuple[str, ...]:
        """The words that it may be. There are none if it is a number or a schedule."""
        return self.kind.choices if isinstance(self.kind, Word) else ()

    @property
    def is_axis(self) -> bool:
        return not isinstance(self.kind, Pieces)

    def quantities(self, value: Any) -> list[Quantity]:
        """The times or rates in a value, for the rule that all have a unit or none."""
        if value is None or not self.time_power:
            return []
        return [Quantity.of(v) for v in ([value] if self.is_axis else value.durations)]

    def in_units_of(self, value: Any, time: float) -> Any:
        """The value as plain numbers, with `time` as the unit of time."""
        if value is None or not self.time_power:
            return value
        if not self.is_axis:
            return value.in_units_of(float(time))
        return snap(value / time if self.time_power == 1 else value * time)

    def without_unit(self, value: Any) -> Any:
        """The value with its times and rates as plain numbers."""
        if value is not None and not self.is_axis:
            return value.in_units_of(1.0)
        return float(value) if isinstance(value, Timed) else value

    def as_json(self, value: Any) -> Any:
        """The value as JSON can hold it, for keys and digests."""
        if value is not None and not self.is_axis:
            return {"durations": list(value.durations), "factors": list(value.factors)}
        if isinstance(self.kind, Stay) and not isinstance(value, str):
            return list(value.identity)
        return value

    def as_label(self, value: Any) -> Any:
        """The value as a coordinate of a dataset, where a law goes by its name."""
        return getattr(value, "name", value)
