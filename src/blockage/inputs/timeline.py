"""The times of a record as whole ticks, so that their differences are exact, and their zone."""

import datetime
from dataclasses import dataclass, replace
from enum import Enum
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np

from blockage.inputs.column import Report
from blockage.model.errors import InputError, shown
from blockage.model.floats import EPSILON, Array

Moment = float | datetime.datetime | str

# How much of a date the times of a record carry. Plain numbers carry NONE.
Calendar = Enum("Calendar", ["NONE", "UTC", "LOCAL", "NO_YEAR", "NO_DATE"])

_EPOCH, _MICROSECOND = datetime.datetime(1970, 1, 1), datetime.timedelta(microseconds=1)
_EPOCH_IN_UTC, _HOUR = _EPOCH.replace(tzinfo=datetime.UTC), 3600
# A float can tell neighbouring ticks apart, with a safe margin, up to this many ticks.
_MOST_STEPS, _MOST_DECIMALS = 1e14, 15
_MOST_TICKS = 2**61  # so that their sums and differences fit 64 bits
# Between them, these repeat the hours that nearly all places with summer time do.
_TYPICAL_ZONES = "Europe/London Europe/Paris Europe/Athens America/New_York Australia/Sydney"
_FEWEST_IN_AN_HOUR = 5


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each time is origin + tick × step. Ticks are whole wherever possible.

    `ends`, if the events have them, are in the same ticks, so that the two compare exactly.
    """

    ticks: Array
    step: Fraction = Fraction(1)
    origin: Fraction = Fraction(0)
    calendar: Calendar = Calendar.NONE
    ends: Array | None = None

    @classmethod
    def of_dates(cls, dates: Array, calendar: Calendar) -> "Timeline":
        """From datetime64, to the nanosecond at most."""
        kind, per_second = ("M8[ns]", 10**9) if dates.dtype == "M8[ns]" else ("M8[us]", 10**6)
        ticks = dates.astype(kind, copy=False).view(np.int64)
        return cls(ticks, Fraction(1, per_second), calendar=calendar)

    def dates(self) -> Array:
        return self.ticks.view("M8[ns]" if self.step.denominator == 10**9 else "M8[us]")

    def taken(self, order: Array | slice) -> "Timeline":
        ends = None if self.ends is None else self.ends[order]
        return replace(self, ticks=self.ticks[order], ends=ends)

    def lasting(self, stays: Array, from_ends: bool = False) -> "Timeline":
        """With ends that come `stays` later, or with `from_ends`, starts so much earlier."""
        ticks, steps, finer = self.ticks, stays * float(1 / self.step), 1
        largest, longest = (max(-each.min(), each.max()) for each in (ticks, steps))
        if _are_integers(ticks) and max(largest, longest) <= _MOST_TICKS:
            # Make the ticks finer until the stays are whole too, or the digits run out.
            size = max(largest / _MOST_TICKS, longest / _MOST_STEPS, 1e-18)
            finer = min(whole_scale(steps) or 10**18, 10 ** max(int(-np.log10(size)), 0))
            steps = np.rint(np.multiply(steps, finer, out=steps), out=steps).astype(np.int64)
        ticks = ticks.astype(steps.dtype, copy=False) * finer
        starts, ends = (ticks - steps, ticks) if from_ends else (ticks, ticks + steps)
        return replace(self, ticks=starts, step=self.step / finer, ends=ends)

    def until(self, ends: "Timeline") -> "Timeline":
        """With the times of `ends`, one for each event, as its ends. Both get the finer ticks."""
        grid, both = min(self, ends, key=lambda line: line.step), []
        for line in (self, ends):
            factor, shift = line.step / grid.step, (line.origin - grid.origin) / grid.step
            fits = max(float(np.abs(line.ticks).max()), 1) * factor + abs(shift) < 4 * _MOST_TICKS
            are_whole = factor.denominator == shift.denominator == 1 and _are_integers(line.ticks)
            kind = int if fits and are_whole else float
            both.append(line.ticks.astype(kind) * kind(factor) + kind(shift))
        starts, later = np.stack(both)
        return replace(grid, ticks=starts, ends=later, calendar=self.calendar)

    def between(self, earlier: Array, later: Array) -> Array:
        """The lengths of time from some ticks to others."""
        # In place, since a fresh array of millions costs more than the arithmetic.
        lengths = np.subtract(later, earlier, out=np.empty(len(later)), dtype=later.dtype)
        lengths *= float(self.step.numerator)
        return np.divide(lengths, float(self.step.denominator), out=lengths)

    def gaps(self) -> Array:
        return self.between(self.ticks[:-1], self.ticks[1:])

    def moment(self, index: int) -> Moment:
        """The time of one event: a number, a datetime, or text where the file gives no year."""
        tick = self.ticks.item(index)
        if self.calendar is Calendar.NONE:
            return float(self.origin + Fraction(tick) * self.step)
        since = tick * 10**6 // self.step.denominator * _MICROSECOND
        date = (_EPOCH_IN_UTC if self.calendar is Calendar.UTC else _EPOCH) + since
        if self.calendar is Calendar.NO_YEAR:
            return f"{date:%b} {date.day} {date.time()}"
        if self.calendar is Calendar.NO_DATE:
            return f"{date.time()}" + (f" on day {days + 1}" if (days := since.days) else "")
        return date


def whole_scale(values: Array) -> int | None:
    """The least power of ten that makes the values whole, up to floating-point error."""
    largest = max(-values.min(), values.max())
    # In pieces that fit the processor's cache, which is several times as fast.
    pieces = np.array_split(values, 1 + len(values) // 2**15)
    for scale in (10**decimals for decimals in range(_MOST_DECIMALS + 1)):
        scaled = (piece * scale for piece in pieces)
        are_whole = (np.all(np.abs(x - np.rint(x)) <= 2 * EPSILON * np.abs(x)) for x in scaled)
        if largest * scale <= _MOST_STEPS and all(are_whole):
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
    ticks, is_second = timeline.ticks, np.zeros_like(repeated)
    others = np.diff(ticks[~repeated])
    direction = -1 if np.sum(others < 0) > np.sum(others > 0) else 1  # newest first, or oldest
    disorder = -(direction * others).min(initial=0)
    years = timeline.dates()[repeated].astype("M8[Y]")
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
    ticks, hour = timeline.ticks, int(_HOUR / timeline.step)
    falls = np.flatnonzero(ticks[1:] < ticks[:-1])
    # In a file that is otherwise in order, the clock steps back by up to an hour in the night.
    back = falls[(ticks[falls] - ticks[falls + 1] > hour // 6) & (len(falls) < len(ticks) / 2)]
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
    time, zones = _EPOCH + datetime.timedelta(hours=hour), map(ZoneInfo, _TYPICAL_ZONES.split())
    return any(zone.dst(time) and not zone.dst(time.replace(fold=1)) for zone in zones)
