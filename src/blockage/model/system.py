"""The optional parameters of a channel, which make it one of the related systems."""

import math
from dataclasses import dataclass, make_dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from blockage.model.errors import InputError
from blockage.model.parameters import OPTIONAL, PARAMETERS

# Pairs of parameters of which at most one may leave its default.
_UNDEFINED_TOGETHER = {
    ("when_full", "counter_rate"): "two particles that meet always block",
    ("when_full", "channels"): "for a pool of lines or servers that refuses when all are busy, "
    "give their number as allowed",
    ("sources", "counter_rate"): "the stream from the other end has no sources",
    ("sources", "channels"): "sources share one channel, while channels stand side by side and "
    "each blocks by itself",
}

if TYPE_CHECKING:
    # Type checkers cannot read the table of parameters, so its fields are repeated for them.
    @dataclass(frozen=True, kw_only=True)
    class _Fields:
        transit: Any = "fixed"
        transit_cv: Any = None
        schedule: Any = None
        reopen_after: Any = math.inf
        counter_rate: Any = 0.0
        channels: int = 1
        routing: str = "open"
        when_full: str = "block"
        sources: Any = math.inf

else:
    _Fields = make_dataclass(
        "_Fields", [(p.name, Any, p.default) for p in OPTIONAL], frozen=True, kw_only=True
    )


@dataclass(frozen=True, kw_only=True)
class System(_Fields):
    """A field for each optional parameter. With all at their defaults it is the plain channel."""

    def __post_init__(self) -> None:
        values = vars(self)
        given = [p for p in OPTIONAL if values[p.name] is not p.default]
        for p in given:
            values[p.name] = p.default if values[p.name] is None else p.parse(values[p.name])
        names = {p.name for p in given if values[p.name] != p.default}
        for p in OPTIONAL if names else ():
            if p.name in names and p.condition and p.condition.strict and not p.matters(values):
                raise InputError(f"{p.name} needs {p.condition.text}")
            if p.name not in names and p.condition and p.condition.required and p.matters(values):
                raise InputError(f"give {p.name}, the {p.long_name}")
        for (first, second), reason in _UNDEFINED_TOGETHER.items():
            if first in names and second in names:
                raise InputError(f"{first} cannot be combined with {second}: {reason}")

    @cached_property
    def changed(self) -> dict[str, Any]:
        """The parameters that are away from their defaults and have a meaning here."""
        values = vars(self)
        return {
            p.name: values[p.name]
            for p in OPTIONAL
            if values[p.name] != p.default and p.matters(values)
        }

    @cached_property
    def key_parts(self) -> list[dict[str, Any]]:
        """What to append to a store key or the digest of a stream: nothing, for a plain channel."""
        plain = {name: PARAMETERS[name].as_json(value) for name, value in self.changed.items()}
        return [plain] if plain else []

    @property
    def reopens(self) -> bool:
        return self.reopen_after < math.inf

    @property
    def mean_factor(self) -> float:
        """The schedule's mean factor on the rate, or 1 without a schedule."""
        return self.schedule.mean_factor if self.schedule else 1.0

    @property
    def peak_factor(self) -> float:
        """The schedule's highest factor on the rate, or 1 without a schedule."""
        return max(self.schedule.factors) if self.schedule else 1.0

    @property
    def refuses(self) -> bool:
        """Whether an entry that finds the channel full is turned away instead of blocking it."""
        return self.when_full != "block"


PLAIN = System()
