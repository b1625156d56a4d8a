"""`scan`: the peak concurrency of a record, its scan statistic, and what a limit refuses."""

import datetime
import math
import os
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from blockage.inputs.events import Events, load_events
from blockage.inputs.timeline import Moment
from blockage.model.distributions.empirical import Empirical
from blockage.model.errors import InputError, issue_warnings
from blockage.model.floats import TIE, Array, snap
from blockage.model.parameters import MAX_WEIGHT, PARAMETERS, blocking_count
from blockage.model.quantities import in_seconds, parse_time, positive, whole
from blockage.questions.events_from_python import as_events
from blockage.records.occupancy import REFUSE, REFUSE_AND_COUNT
from blockage.records.scan_chance import chance_of_cluster
from blockage.records.traffic import Traffic

if TYPE_CHECKING:
    from blockage.figures.scan import Picture

_MAX_EVENTS, _MAX_SPANS = 10**9, 1e18
_COLUMNS, _LIMITS, _NAMES = 1000, 40, 8


@dataclass(frozen=True, slots=True)
class Group:
    """The events of one name, scanned by themselves. `Scan` explains the fields."""

    name: str
    events: int
    fullest: float
    fullest_at: Moment
    blocks: int | None = None
    refused: int | None = None
    refused_share: float | None = None


@dataclass(frozen=True)
class Scan:
    """What `scan` finds.

    Attributes
    ----------
    events : int
        How many there are.
    chance, chance_error : float
        That so many events, spread at random over the length `t`, put `fullest` (or, without a
        record, N) in one span shorter than τ. The error of a sampled chance is a standard error.
        Both are NaN for events with their own stays or weights.
    method : str
        How the chance was found.
    t : float
        The record's length, unless another was given. In seconds if there are units.
    fullest : int, float or None
        The most inside at once, in weight: with τ, the most in a span strictly shorter than τ.
    fullest_at : float, datetime, str or None
        When the first such span starts, or with the events' own stays, when so many are first
        inside. It is text if the record names no year.
    blocks : int or None
        With N: how often the record blocks a channel that is emptied each time. This is not
        the number of refusals.
    refused, refused_share : int, float or None
        With N: the events that a real limit would refuse, and their share. With names, each has
        the limit to itself, and these are the totals.
    groups : list or None
        If the events have names: for each its `name`, `events`, `fullest`, `fullest_at`,
        `blocks`, `refused` and `refused_share`, fullest first.
    warnings : tuple of str
        What needs care before these numbers are quoted.

    Examples
    --------
    >>> import blockage
    >>> found = blockage.scan([1, 2, 9, 9.5, 10, 20], tau=2, by=list("ababbb"))
    >>> found.fullest, [(group.name, group.fullest) for group in found.groups]
    (3, [('b', 2), ('a', 1)])
    """

    events: int
    chance: float
    chance_error: float
    method: str
    t: float
    fullest: float | None = None
    fullest_at: Moment | None = None
    blocks: int | None = None
    groups: list[Group] | None = None
    warnings: tuple[str, ...] = ()
    refused: int | None = None
    refused_share: float | None = None

    def _picture(self) -> "Picture":
        """What `plot` draws. The record is not a field, so that `asdict` gives only the results."""
        if "_asked" not in vars(self):
            raise InputError("this scan is of a number of events, so it has no record to draw")
        return _picture(self, *vars(self)["_asked"])


def scan(
    times: Any = None,
    tau: Any = None,
    *,
    N: int | None = None,
    allowed: int | None = None,
    by: Any = None,
    end: Any = None,
    stay: Any = None,
    weight: Any = None,
    count: Any = None,
    where: Any = None,
    time_zone: str | None = None,
    when_full: str | None = None,
    events: int | None = None,
    t: Any = None,
    seed: int = 0,
) -> Scan:
    """Find the fullest window of a record, or the chance that N of so many events fall within τ.

    The chance is the distribution of the scan statistic: n events fall independently and uniformly
    on a length t, and some N of them span less than τ. For N = 2 it is 1 − (1 − (n − 1)τ/t)ⁿ.

    Parameters
    ----------
    times : sequence, Events or path, optional
        Numbers, dates or quantities with units, in any order, or what `read_events` returns. With
        a path, `by`, `end`, `stay`, `weight` and `count` name columns.
    tau : time, optional
        The length of a window. Beside dates, a plain number is in seconds.
    N, allowed : int, optional
        The count that blocks, or else the most allowed inside, which is N − 1. With `times` it
        asks for `refused` and `blocks`.
    by : sequence, optional
        A name for each time, to scan the events of each name by themselves.
    end, stay : sequence, optional
        In place of `tau`: each event's own end, or else its length.
    weight : sequence, optional
        How many each event counts as. It is refused whole if it does not fit. Several are summed.
    count : sequence, optional
        How many separate events each time stands for, as in a count for each minute.
    where, time_zone : optional
        As for `read_events`: tests that choose a file's rows, and the zone of times that name none.
    when_full : {"refuse", "refuse_and_count"}, default "refuse"
        Whether a refused event leaves no trace, or stays and counts like any other.
    events : int, optional
        Instead of `times`: how many events there are. It needs `N` and `t`.
    t : time, optional
        The length over which the events are spread; by default from the first time to the last.
    seed : int
        Seeds the sampling, where the chance has to be sampled.

    Returns
    -------
    Scan
        The fullest window and its chance, and the fullest window of each name.

    Examples
    --------
    Given exactly 5 calls in an hour, do two fall within 3 minutes?

    >>> import blockage
    >>> round(blockage.scan(tau="3min", events=5, N=2, t="1h").chance, 5)
    0.67232
    >>> found = blockage.scan([0.0, 7.0, 7.5, 9.9, 10.0, 30.0], tau=3)
    >>> found.fullest, found.fullest_at
    (3, 7.0)
    >>> blockage.scan([0, 1, 2, 6], stay=[5, 5, 1, 1], allowed=2).refused
    1
    """
    if (times is None) == (events is None):
        raise InputError("give times, or else the number of events with N and t")
    question = Question(tau, t, blocking_count(N, allowed), seed, when_full)
    of_each = {"by": by, "end": end, "stay": stay, "weight": weight, "count": count}
    of_each |= {"where": where, "time_zone": time_zone}
    if (record := events_from(times, question.has_units, of_each)) is None:
        return question.about_count(events)
    found = question.about_record(record)
    issue_warnings(found.warnings)
    return found


def events_from(data: Any, has_units: bool, of_each: dict[str, Any]) -> Events | None:
    """From a path or from times, as `scan` and `size` are given them in Python."""
    if data is None:
        for name in (name for name, values in of_each.items() if values is not None):
            raise InputError(f"{name} describes the events of a record, so it needs their times")
        return None
    if not isinstance(data, str | os.PathLike):
        return as_events(data, **of_each)
    events = load_events(data, needs_seconds=has_units, **of_each)
    issue_warnings(events.warnings, stacklevel=3)
    return events


class Question:
    """The checked arguments of a scan, other than its events."""

    def __init__(self, tau: Any, t: Any, N: Any, seed: Any, when_full: Any, t_name: str = "t"):
        typed = {"tau": tau, t_name: t}
        given = {name: [parse_time(name, time)] for name, time in typed.items() if time is not None}
        lengths = {name: positive(name, values[0].value) for name, values in given.items()}
        self.tau, self.t = lengths.get("tau"), lengths.get(t_name)
        self.N = None if N is None else whole("N", N, 2, MAX_WEIGHT)
        self.seed, self.has_units = whole("seed", seed, 0, 2**256), in_seconds(given)
        self.when_full = PARAMETERS["when_full"].parse(when_full or REFUSE)
        if self.when_full not in (REFUSE, REFUSE_AND_COUNT):
            also = "with either, `blocks` tells how often a channel would block"
            raise InputError(f"a replay takes when_full {REFUSE} or {REFUSE_AND_COUNT}; {also}")

    def about_count(self, events: Any) -> Scan:
        if self.tau is None or self.N is None or self.t is None:
            needed = "N (-N), tau (--tau), and t (--at), the length that they spread over"
            raise InputError(f"a number of events needs {needed}")
        return self._with_chance(whole("events", events, 0, _MAX_EVENTS), self.N, self.t)

    def about_record(self, record: Events) -> Scan:
        if self.has_units and not record.in_seconds:
            raise InputError("tau has a unit but the times have none: give one to both or neither")
        traffic, gaps = Traffic(record, self.tau), record.gaps
        length, events = snap(float(gaps.sum())), len(gaps) + 1
        if self.t is not None and self.t < length * (1 - TIE):
            raise InputError(f"the record is {length:g} long, so it cannot lie within {self.t:g}")
        fullest, first = (part.item() for part in traffic.together.fullest(self.tau is not None))
        found = Scan(events, math.nan, math.nan, "record", self.t or length)
        if self.tau is not None and record.weights is None:
            found = self._with_chance(events, fullest, found.t)
        line, groups = record.timeline, record.groups
        start = line.moment(first) if line else snap(float(gaps[:first].sum()))
        found = replace(found, fullest=fullest, fullest_at=start, warnings=self._warnings(record))
        if self.N:
            refused = traffic.refused(self.N - 1, self.when_full)
            blocks, count = traffic.together.blocks(self.N - 1).item(), int(refused.sum())
            found = replace(found, blocks=blocks, refused=count, refused_share=count / events)
        if groups and line:
            sizes = np.bincount(groups.of_event)
            most, firsts = traffic.limited.fullest(self.tau is not None)
            columns = [sizes.tolist(), most.tolist(), map(line.moment, firsts.tolist())]
            if self.N:
                counts = np.bincount(groups.of_event[refused], minlength=len(sizes))
                limited = traffic.limited.blocks(self.N - 1), counts, counts / sizes
                columns += [column.tolist() for column in limited]
            each = list(map(Group, groups.names, *columns))
            each.sort(key=lambda group: (-group.fullest, -group.events, group.name))
            found = replace(found, groups=each)
        object.__setattr__(found, "_asked", (Traffic(record, self.tau), self.N, self.when_full))
        return found

    def _with_chance(self, events: int, count: int, length: float) -> Scan:
        assert self.tau is not None
        if not (spans := snap(length / self.tau)) <= _MAX_SPANS:
            raise InputError(f"tau must be at least {1 / _MAX_SPANS:g} of the whole length")
        return Scan(events, *chance_of_cluster(events, count, spans, self.seed), length)

    def _warnings(self, record: Events) -> tuple[str, ...]:
        gaps, found = record.gaps, []
        if not record.from_times and gaps.any() and Empirical(gaps).is_sorted:
            found.append("the gaps are sorted, so their windows are not those of the real record")
        step = gaps[gaps > 0].min(initial=math.inf)
        if self.tau and self.tau < step * (1 - TIE) < math.inf and not gaps.all():
            found.append(
                f"some times are equal and the others at least {step:g} apart; if they were "
                "rounded to that step, a shorter tau treats separate events as simultaneous"
            )
        return tuple(found)


def _picture(found: Scan, traffic: Traffic, N: int | None, when_full: str) -> "Picture":
    from blockage.figures.scan import Picture
    from blockage.records import trend

    events, inside, length = traffic.events, traffic.inside, traffic.length
    allowed, peak = N and N - 1, int(inside.argmax())
    top = max(int(np.ceil(inside[peak])), 1)
    limits = np.unique(np.rint([*np.linspace(1, top, _LIMITS), top - 1, allowed or 1]).clip(1, top))
    groups = sorted(found.groups or [], key=lambda group: -(group.refused or 0))[:_NAMES]
    refusing = [(group.name, group.refused, group.events) for group in groups if group.refused]
    first = events.timeline.moment(0) if events.timeline else 0.0
    # The busy level, as `size` fits it, in the middle of each period and then ahead.
    level = trend.forecast_of_load(traffic, trend.periods_of(traffic), trend.AHEAD * length, 0)
    ago = np.append(level.periods.length * (np.arange(len(level.fitted))[::-1] + 0.5), -level.ahead)
    curve = length - ago, np.append(level.fitted, level.level) ** 2, level.kind
    return Picture(
        *_most_inside(traffic),
        fullest=(traffic.times[peak], inside[peak]),
        trend=curve if len(level.fitted) >= trend.FEWEST_PERIODS else None,
        start=first if isinstance(first, datetime.datetime) else None,
        seconds=events.in_seconds,
        tau=traffic.tau,
        is_weighted=events.weights is not None,
        events=len(inside),
        allowed=allowed,
        refused=found.refused,
        limits=limits,
        refused_shares=np.array([traffic.refused(limit, when_full).mean() for limit in limits]),
        groups=[*refusing] or [(group.name, group.fullest, group.events) for group in groups],
    )


def _most_inside(traffic: Traffic) -> tuple[Array, Array]:
    """The edges of narrow bins of time and the maximum inside in each, so that no peak is lost."""
    events, times, most = traffic.events, traffic.times, np.zeros(_COLUMNS)
    ends = times + (traffic.tau if events.stays is None else events.stays)
    last = min(ends.max(), 1.05 * traffic.length + traffic.mean_stay) or 1.0
    edges = np.linspace(0, last, _COLUMNS + 1)
    # A bin is fullest at an entry, or else at its start, with those that have stayed on.
    inside = np.empty(0, int)
    for i, (first, end) in enumerate(pairwise([*np.searchsorted(times, edges[:-1]), len(times)])):
        whose = inside * 0 if events.groups is None else events.groups.of_event[inside]
        loads = np.bincount(whose, None if events.weights is None else events.weights[inside])
        most[i] = max(loads.max(initial=0), traffic.inside[first:end].max(initial=0))
        inside = np.append(inside, np.arange(first, end))
        inside = inside[ends[inside] > edges[i + 1]]
    return edges, most
