"""Local times, and the hour that their clock repeats when summer time ends."""

import datetime
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from blockage.inputs.column import Report
from blockage.inputs.timeline import EPOCH, Calendar, Timeline
from blockage.model.errors import InputError, shown
from blockage.model.floats import Array

_HOUR = 3600
# Between them, these repeat the hours that nearly all places with summer time do.
_TYPICAL_ZONES = ["Europe/London", "Europe/Paris", "Europe/Athens", "America/New_York"]
_TYPICAL_ZONES += ["Australia/Sydney"]
_FEWEST_IN_AN_HOUR = 5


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
    time = EPOCH + datetime.timedelta(hours=hour)
    passes = ([time.replace(tzinfo=ZoneInfo(z), fold=f) for f in (0, 1)] for z in _TYPICAL_ZONES)
    return any(first.timestamp() < second.timestamp() for first, second in passes)
