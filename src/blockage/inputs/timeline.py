"""The times of a record as whole ticks, so that their differences are exact, and their zone."""

import datetime
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np

from blockage.inputs.column import Report
from blockage.model.errors import InputError, shown
from blockage.model.floats import EPSILON, Array

Moment = float | datetime.datetime | str

_EPOCH, _MICROSECOND = datetime.datetime(1970, 1, 1), datetime.timedelta(microseconds=1)
_EPOCH_IN_UTC = _EPOCH.replace(tzinfo=datetime.UTC)
# A float can tell neighbouring ticks apart, with a safe margin, up to this many ticks.
_MOST_STEPS = 1e14
_MOST_DECIMALS = 15
_MOST_TICKS = 2**61  # so that their sums and differences fit 64 bits
_HOUR = 3600
# Between them, these repeat the hours that nearly all places with summer time do.
_TYPICAL_ZONES = ["Europe/London", "Europe/Paris", "Europe/Athens", "America/New_York"]
_TYPICAL_ZONES += ["Australia/Sydney"]
_FEWEST_IN_AN_HOUR = 5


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
        date = (_EPOCH_IN_UTC if self.calendar is Calendar.UTC else _EPOCH) + since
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


def zone_named(name: str) -> datetime.tzinfo:
    import pandas as pd

    try:
        return pd.DatetimeTZDtype(tz=name).tz
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"unknown time zone {shown(name)}; use one like Europe/Paris") from None


def in_zone(timeline: Timeline, zone: str | None, report: Report) -> Timeline:
    """Local times, in the order of their file, as times in UTC. Others are left as they are."""
    if zone is None or timeline.calendar is Calendar.UTC:
        return timeline
    if timeline.calendar is not Calendar.LOCAL:
        raise InputError("a time zone (--time-zone) needs dates with their year")
    first, second = _passes(timeline, zone)
    is_second = _are_in_second_pass(first != second, timeline, report)
    starts, ends = np.where(is_second, second, first), None
    if timeline.ends is not None:
        first_end, second_end = _passes(replace(timeline, ticks=timeline.ends), zone)
        starts = np.where(starts > second_end, first, starts)
        ends = np.where(first_end >= starts, first_end, second_end)
    report.remark(f"in {zone}, and given in UTC from here on")
    return replace(timeline, ticks=starts, ends=ends, calendar=Calendar.UTC)


def _passes(timeline: Timeline, zone: str) -> list[Array]:
    """In UTC, the first and the last time that the clock showed each time."""
    import pandas as pd

    local = pd.DatetimeIndex(timeline.dates())
    summer, winter = np.ones(len(local), bool), np.zeros(len(local), bool)
    one, other = (local.tz_localize(zone_named(zone), when, "NaT") for when in (summer, winter))
    if one.hasnans:
        raise InputError(f"no clock in {zone} showed {local[one.isna()][0]}: is the zone right?")
    return [np.minimum(one.asi8, other.asi8), np.maximum(one.asi8, other.asi8)]


def _are_in_second_pass(repeated: Array, timeline: Timeline, report: Report) -> Array:
    """One clear step back of the clock parts the passes. Without it, events are shared at random.

    Sharing at random keeps a Poisson stream Poisson, which taking every other event would not.
    """
    ticks = timeline.ticks
    is_second, others = np.zeros(len(ticks), bool), np.diff(ticks[~repeated])
    direction = -1 if np.sum(others < 0) > np.sum(others > 0) else 1  # newest first, or oldest
    disorder = -(direction * others).min(initial=0)
    years = ticks[repeated] // int(timeline.ticks_per_unit) // (365 * 24 * _HOUR + 6 * _HOUR)
    for year in np.unique(years):
        rows = np.flatnonzero(repeated)[years == year][::direction]
        if len(back := np.flatnonzero(np.diff(ticks[rows]) < -2 * disorder)) == 1:
            is_second[rows[back[0] + 1 :]] = True
        else:
            is_second[np.random.default_rng(0).permutation(rows)[: len(rows) // 2]] = True
            report.warn(
                f"the clock went back near {timeline.moment(rows[0])}, and the order of the "
                f"{len(rows):,} event(s) of that hour does not tell its two passes apart, so they "
                "are shared between them at random"
            )
    return is_second


def warn_of_summer_time(timeline: Timeline, report: Report) -> None:
    """Warn of an hour that seems to be there twice, among times in the order of their file."""
    if timeline.calendar not in (Calendar.LOCAL, Calendar.NO_YEAR):
        return
    report.remark("no time zone, so clock changes are not allowed for")
    ticks, hour = timeline.ticks, int(_HOUR * timeline.ticks_per_unit)
    falls = np.flatnonzero(ticks[1:] < ticks[:-1])
    steps = ticks[falls] - ticks[falls + 1]
    # In a file that is otherwise in order, the clock steps back by up to an hour in the night.
    back = falls[(steps > hour // 6) & (len(falls) < len(ticks) / 2)]
    back = back[ticks[back] - ticks[back + 1] <= hour] if len(back) <= 3 else back[:0]
    suspects = [tick // hour for tick in ticks[back + 1].tolist() if tick // hour % 24 <= 3]
    if not suspects and timeline.calendar is Calendar.LOCAL:
        suspects = _doubled_hours(np.sort(ticks) if len(falls) else ticks, hour)
    for suspect in suspects[:1]:
        start = replace(timeline, ticks=np.array([suspect * hour])).moment(0)
        report.warn(
            f"the hour from {start} seems to be there twice, as when summer time ends, which makes "
            "a false burst; set time_zone (--time-zone) to that of the clock, like Europe/Paris"
        )


def _doubled_hours(ticks: Array, hour: int) -> list[int]:
    """The hours that some zone repeats, and that are about twice as full as those beside them."""
    days = np.arange(max(ticks[0] // hour // 24, 0), min(ticks[-1] // hour // 24 + 1, 10**5))
    hours = (24 * days[days % 7 == 3, None] + np.arange(5)).ravel()  # from midnight on Sundays
    counts = np.searchsorted(ticks, (hours + 1) * hour) - np.searchsorted(ticks, hours * hour)
    own, beside = counts[1:-1], (counts[:-2] + counts[2:]) / 2
    # For Poisson counts, a doubled rate is the likelier one from here on.
    is_doubled = (own * np.log(2) > beside) & (own >= _FEWEST_IN_AN_HOUR)
    return [found for found in hours[1:-1][is_doubled].tolist() if _is_repeated(found)]


def _is_repeated(hour: int) -> bool:
    time = _EPOCH + datetime.timedelta(hours=hour)
    passes = ([time.replace(tzinfo=ZoneInfo(z), fold=f) for f in (0, 1)] for z in _TYPICAL_ZONES)
    return any(first.timestamp() < second.timestamp() for first, second in passes)
