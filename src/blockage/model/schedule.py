"""A rate that changes and repeats, and all arithmetic on its pieces.

The clock of the gaps runs at the schedule's factor. Its reading at time t is the integral of the
factor from 0 to t, which for Poisson entries is the cumulative intensity over the rate.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blockage.model.errors import InputError, check_keys, shown
from blockage.model.floats import EPSILON, Array, snap
from blockage.model.quantities import Quantity, in_seconds, parse_number, parse_times, positive

MAX_PIECES = 100_000
# The relative rounding error of a time, once it has been rescaled and durations have been summed.
TIME_ROUNDING = 8 * EPSILON
_LARGEST_FACTOR = 1e50


@dataclass(frozen=True)
class Schedule:
    """Pieces of time, each with a factor on the rate. They start at t = 0 and repeat for ever.

    The clock of the gaps runs at the factor, so Poisson entries come at rate × factor.

    Parameters
    ----------
    durations : sequence of times
        The length of each piece, as numbers or with units.
    factors : sequence of float
        One for each piece. Some may be 0.

    Examples
    --------
    >>> import blockage
    >>> day = blockage.Schedule(durations=["8h", "10h", "6h"], factors=[0.2, 2, 0.5])
    >>> day.period, round(day.mean_factor, 3)
    (86400.0, 1.025)
    """

    durations: Any
    factors: Any

    def __post_init__(self) -> None:
        durations = parse_times("a schedule's duration", self.durations)
        given = self.factors.tolist() if hasattr(self.factors, "tolist") else self.factors
        if not isinstance(given, list | tuple | range):
            given = [given]
        if len(given) != len(durations):
            raise InputError(
                f"the schedule has {len(durations):,} durations but {len(given):,} factors"
            )
        if not 1 <= len(durations) <= MAX_PIECES:
            raise InputError(f"a schedule has from 1 to {MAX_PIECES:,} pieces, not {len(given):,}")
        in_seconds({"the schedule's durations": durations})
        for duration in durations:
            positive("a schedule's duration", duration.value)
        factors = tuple(snap(float(parse_number("a schedule's factor", f))) for f in given)
        for factor in factors:
            if factor and not 1 / _LARGEST_FACTOR <= factor <= _LARGEST_FACTOR:
                raise InputError(
                    f"a schedule's factor must be 0 or positive, from {1 / _LARGEST_FACTOR:g} "
                    f"to {_LARGEST_FACTOR:g}, not {factor:g}"
                )
        if not any(factors):
            raise InputError("every factor of the schedule is zero, so nothing would ever enter")
        lengths = tuple(Quantity(snap(value), unit).as_number(1) for value, unit in durations)
        object.__setattr__(self, "durations", lengths)
        object.__setattr__(self, "factors", factors)

    def __str__(self) -> str:
        """As `--schedule` takes it."""
        unit = "s" if Quantity.of(self.durations[0]).has_unit else ""
        pieces = zip(self.durations, self.factors, strict=True)
        return ",".join(f"{_short(length)}{unit}={_short(factor)}" for length, factor in pieces)

    @cached_property
    def period(self) -> float:
        """The time after which the schedule repeats."""
        return math.fsum(self.durations)

    @cached_property
    def mean_factor(self) -> float:
        """The factor of the flat rate that brings as many entries."""
        pieces = zip(self.durations, self.factors, strict=True)
        return math.fsum(length * factor for length, factor in pieces) / self.period

    def in_units_of(self, time: float) -> "Schedule":
        """The same schedule in plain numbers, with `time` as the unit of time."""
        return _rescaled(self, time)

    @cached_property
    def pieces(self) -> "Pieces":
        """The same schedule as arrays, to compute with."""
        return Pieces(np.array(self.durations, float), np.array(self.factors, float))


@lru_cache(maxsize=8)
def _rescaled(schedule: Schedule, time: float) -> Schedule:
    """Cached, since a question rescales its schedule often and a long one is slow to check."""
    return Schedule([length / time for length in schedule.durations], schedule.factors)


@dataclass(frozen=True, eq=False)
class Pieces:
    """The pieces of one period. Each is a half-open interval [start, end)."""

    durations: Array
    factors: Array

    @cached_property
    def starts(self) -> Array:
        """The time at which each piece starts, and last the period."""
        return _running_totals(self.durations)

    @cached_property
    def clock_starts(self) -> Array:
        """The clock's reading at each of `starts`."""
        return _running_totals(self.durations * self.factors)

    @property
    def period(self) -> float:
        return float(self.starts[-1])

    @property
    def first_entry(self) -> float:
        """The start of the first piece in which anything can enter."""
        return float(self.starts[np.flatnonzero(self.factors)[0]])

    def locate(self, t: ArrayLike, known_to: ArrayLike = 0.0) -> tuple[Array, Array, Array]:
        """The whole periods before t, its piece, and the time since that piece started.

        A time less than `known_to` before a piece counts as that piece's first moment.
        """
        periods, phase = np.divmod(t, self.period)
        slack = np.minimum(known_to, self.durations.min() / 2)
        piece = np.searchsorted(self.starts, phase + slack, side="right") - 1
        into = np.maximum(phase - self.starts[piece], 0)
        wrapped = piece == len(self.durations)
        return periods + wrapped, np.where(wrapped, 0, piece), into

    def peak_by(self, t: float) -> float:
        """The highest factor up to a time, or the first that is not 0."""
        return float(self.factors[self.starts[:-1] <= max(t, self.first_entry)].max())

    def clock_at(self, t: ArrayLike) -> Array:
        """The integral of the factor from 0 to t. Before 0 the schedule repeats backwards."""
        periods, phase = np.divmod(t, self.period)
        within = np.interp(phase, self.starts, self.clock_starts)
        return np.asarray(periods * self.clock_starts[-1] + within)

    def time_at(self, clock: ArrayLike) -> Array:
        """The inverse of `clock_at`. Where the clock pauses, it gives the end of the pause."""
        periods, phase = np.divmod(clock, self.clock_starts[-1])
        piece = np.searchsorted(self.clock_starts, phase, side="right") - 1
        within = self.starts[piece] + (phase - self.clock_starts[piece]) / self.factors[piece]
        return np.asarray(periods * self.period + within)

    def density_refusal(self, observable: str, horizon: float) -> str | None:
        """Refuse a density at a time so late that rounding hides which piece it lies in."""
        blurred = TIME_ROUNDING * horizon > 1e-4 * min(self.durations.min(), 1)
        if blurred and observable in ("blocking_density", "flux"):
            return "t is so late that rounding hides its place in the schedule"
        return None

    def unrolled(self, end: float, start: float = 0.0) -> tuple[Array, Array]:
        """The starts and factors of all pieces that start from `start` and before `end`."""
        periods = np.arange(math.floor(start / self.period), math.floor(end / self.period) + 1)
        starts = np.add.outer(self.period * periods, self.starts[:-1]).ravel()
        inside = (start <= starts) & (starts < end)
        return starts[inside], np.tile(self.factors, len(periods))[inside]


def _running_totals(terms: Array) -> Array:
    """0 and the cumulative sums, with each rounding error (by Knuth's TwoSum) added back."""
    sums = np.cumsum(terms)
    before = np.append(0, sums[:-1])
    added = sums - before
    return np.append(0, sums + np.cumsum(before - (sums - added) + (terms - added)))


def _short(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def parse_schedule(given: Any) -> Schedule:
    """From a Schedule, its two keys, or a text like 8h=0.2,10h=2."""
    if isinstance(given, Schedule):
        return given
    if isinstance(given, Mapping):
        check_keys(given, "a schedule", ("durations", "factors"))
        return Schedule(**given)
    pieces = [piece.split("=") for piece in given.split(",")] if isinstance(given, str) else [[]]
    if any(len(piece) != 2 for piece in pieces):
        raise InputError(
            "a schedule is one list of durations and factors, like 8h=0.2,10h=2,6h=0.5, "
            f"not {shown(given)}"
        )
    return Schedule([piece[0] for piece in pieces], [piece[1] for piece in pieces])
