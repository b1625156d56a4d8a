"""The times of a record as whole ticks, so that their differences are exact."""

import datetime
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction

import numpy as np

from blockage.model.floats import EPSILON, Array

Moment = float | datetime.datetime | str

EPOCH, _MICROSECOND = datetime.datetime(1970, 1, 1), datetime.timedelta(microseconds=1)
_EPOCH_IN_UTC = EPOCH.replace(tzinfo=datetime.UTC)
# A float can tell neighbouring ticks apart, with a safe margin, up to this many ticks.
_MOST_STEPS = 1e14
_MOST_DECIMALS = 15
_MOST_TICKS = 2**61  # so that their sums and differences fit 64 bits


class Calendar(Enum):
    """How much of a date the times of a record carry."""

    NONE = auto()  # plain numbers
    UTC = auto()
    LOCAL = auto()
    NO_YEAR = auto()
    NO_DATE = auto()


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each time is (origin + tick / ticks_per_unit) × unit. Ticks are whole wherever possible.

    `ends`, if the events have them, are in the same ticks, so that the two compare exactly.
    """

    ticks: Array
    ticks_per_unit: float = 1.0
    origin: Decimal = Decimal(0)
    unit: float = 1.0
    calendar: Calendar = Calendar.NONE
    ends: Array | None = None

    @classmethod
    def of_dates(cls, dates: Array, calendar: Calendar) -> "Timeline":
        """From datetime64, to the nanosecond at most."""
        if dates.dtype == "M8[ns]":
            return cls(dates.view(np.int64), 1e9, calendar=calendar)
        return cls(dates.astype("M8[us]", copy=False).view(np.int64), 1e6, calendar=calendar)

    def taken(self, order: Array) -> "Timeline":
        """The events selected by `order`, an array of indices or a mask."""
        ends = None if self.ends is None else self.ends[order]
        return replace(self, ticks=self.ticks[order], ends=ends)

    def lasting(self, stays: Array, from_ends: bool = False) -> "Timeline":
        """With ends that come `stays` later, or with `from_ends`, starts that come so much earlier.

        The stays are in the unit of `gaps()`.
        """
        steps = stays / self.unit * self.ticks_per_unit
        ticks, finer = self.ticks.astype(float), 1.0
        largest, longest = max(np.abs(ticks).max(), 1), max(np.abs(steps).max(), 1e-4)
        if _are_integers(self.ticks) and max(largest, longest) <= _MOST_TICKS:
            # Make the ticks finer until the stays are whole too, or the digits run out.
            room = max(min(_MOST_TICKS / largest, _MOST_STEPS / longest), 1)
            finer = min(whole_scale(steps) or np.inf, 10.0 ** int(np.log10(room)))
            ticks = self.ticks.astype(np.int64, copy=False) * int(finer)
            steps = np.rint(steps * finer).astype(np.int64)
        starts, ends = (ticks - steps, ticks) if from_ends else (ticks, ticks + steps)
        return replace(self, ticks=starts, ticks_per_unit=self.ticks_per_unit * finer, ends=ends)

    def until(self, ends: "Timeline") -> "Timeline":
        """With the times of `ends`, one for each event, as its ends."""
        grid = min(self, ends, key=Timeline._tick_length)
        ticks, ends_on_grid = np.stack([self._in_ticks_of(grid), ends._in_ticks_of(grid)])
        return replace(grid, ticks=ticks, ends=ends_on_grid, calendar=self.calendar)

    def dates(self) -> Array:
        """The reverse of `of_dates`."""
        return self.ticks.view("M8[ns]" if self.ticks_per_unit == 1e9 else "M8[us]")

    def _tick_length(self) -> Fraction:
        return Fraction(str(self.unit)) / Fraction(str(self.ticks_per_unit))

    def _in_ticks_of(self, grid: "Timeline") -> Array:
        own, other = (Fraction(line.origin) * Fraction(str(line.unit)) for line in (self, grid))
        factor = self._tick_length() / grid._tick_length()
        shift = (own - other) / grid._tick_length()
        fits = max(float(np.abs(self.ticks).max()), 1) * factor + abs(shift) < 4 * _MOST_TICKS
        if fits and factor.denominator == shift.denominator == 1 and _are_integers(self.ticks):
            return self.ticks.astype(np.int64) * int(factor) + int(shift)
        return self.ticks * float(factor) + float(shift)

    def stays(self) -> Array | None:
        steps = None if self.ends is None else self.ends - self.ticks
        return None if steps is None else steps / self.ticks_per_unit * self.unit

    def gaps(self) -> Array:
        # In place, since a fresh array of millions costs more than the arithmetic.
        gaps = np.empty(max(len(self.ticks) - 1, 0))
        np.subtract(self.ticks[1:], self.ticks[:-1], out=gaps, dtype=self.ticks.dtype)
        gaps /= self.ticks_per_unit
        gaps *= self.unit
        return gaps

    def moment(self, index: int) -> Moment:
        """The time of one event: a number, a datetime, or text where the file gives no year."""
        tick = self.ticks.item(index)
        if self.calendar is Calendar.NONE:
            time = self.origin + Decimal(tick) / Decimal(self.ticks_per_unit)
            return float(time * Decimal(repr(self.unit)))
        since = tick * 10**6 // int(self.ticks_per_unit) * _MICROSECOND
        date = (_EPOCH_IN_UTC if self.calendar is Calendar.UTC else EPOCH) + since
        if self.calendar is Calendar.NO_YEAR:
            return f"{date:%b} {date.day} {date.time()}"
        if self.calendar is Calendar.NO_DATE:
            return f"{date.time()}" + (f" on day {days + 1}" if (days := since.days) else "")
        return date


def whole_scale(values: Array) -> float | None:
    """The least power of ten that makes the values whole, up to floating-point error."""
    largest = max(-values.min(), values.max())
    # In pieces that fit the processor's cache, which is several times as fast.
    pieces = np.array_split(values, 1 + len(values) // 2**15)
    for scale in (10.0**decimals for decimals in range(_MOST_DECIMALS + 1)):
        if largest * scale > _MOST_STEPS:
            break
        scaled = (piece * scale for piece in pieces)
        if all(np.all(np.abs(x - np.rint(x)) <= 2 * EPSILON * np.abs(x)) for x in scaled):
            return scale
    return None


def _are_integers(ticks: Array) -> bool:
    return ticks.dtype.kind == "i" or bool(np.all(ticks == np.rint(ticks)))
