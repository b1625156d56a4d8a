"""How crowded a record got, for whom, and whether that is surprising."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from blockage.inputs.column import Groups
from blockage.inputs.events import Events
from blockage.inputs.timeline import Moment, Timeline
from blockage.model.checks import positive, whole
from blockage.model.distributions.empirical import Empirical
from blockage.model.errors import BlockageWarning, InputError
from blockage.model.floats import TIE, snap
from blockage.model.quantities import Quantity, in_seconds, parse_time
from blockage.questions.scan_chance import chance_of_cluster
from blockage.questions.scan_times import as_events
from blockage.records.occupancy import blockage_starts, window_counts

MAX_EVENTS = 10**9
_MAX_SPANS = 1e18


@dataclass(frozen=True, slots=True)
class Group:
    """The events of one name, scanned by themselves. `Scan` explains the fields."""

    name: str
    events: int
    fullest: int
    fullest_at: Moment
    blocks: int | None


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
    method : str
        How the chance was found.
    t : float
        The record's length, unless another was given. In seconds if there are units.
    fullest : int or None
        The most events of the record in a span strictly shorter than τ.
    fullest_at : float, datetime, str or None
        When the first such span starts; text if the record names no year.
    blocks : int or None
        With N: how often the record blocks a channel that is emptied each time.
    groups : list or None
        If the events have names: for each its `name`, `events`, `fullest`, `fullest_at` and
        `blocks`, fullest first.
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
    fullest: int | None = None
    fullest_at: Moment | None = None
    blocks: int | None = None
    groups: list[Group] | None = None
    warnings: tuple[str, ...] = ()


def scan(
    times: Any = None,
    tau: Any = None,
    *,
    N: int | None = None,
    by: Any = None,
    events: int | None = None,
    t: Any = None,
    seed: int = 0,
) -> Scan:
    """Find the fullest window of a record, or the chance that N of so many events fall within τ.

    The chance is the distribution of the scan statistic: n events fall independently and uniformly
    on a length t, and some N of them span less than τ. For N = 2 it is 1 − (1 − (n − 1)τ/t)ⁿ.

    Parameters
    ----------
    times : sequence or Events, optional
        Numbers, dates or quantities with units, in any order, or what `read_events` returns.
    tau : time
        The length of a window. Beside dates, a plain number is in seconds.
    N : int, optional
        The count that blocks. With `times` it asks for `blocks`.
    by : sequence, optional
        A name for each time, to scan the events of each name by themselves.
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
    """
    if (times is None) == (events is None):
        raise InputError("give times, or else the number of events with N and t")
    question = Question.of(tau, t, N, seed)
    if times is None:
        if by is not None:
            raise InputError("by names the events, so it needs their times")
        return question.about_count(events)
    found = question.about_record(as_events(times, by))
    for warning in found.warnings:
        warnings.warn(warning, BlockageWarning, stacklevel=2)
    return found


@dataclass(frozen=True)
class Question:
    """The checked arguments of a scan, but for its events."""

    tau: float
    t: float | None
    N: int | None
    seed: int
    has_units: bool

    @classmethod
    def of(cls, tau: Any, t: Any, N: Any, seed: Any, t_name: str = "t") -> "Question":
        if tau is None:
            raise InputError("give tau, the length of a window")
        given: dict[str, list[Quantity]] = {"tau": [parse_time("tau", tau)]}
        if t is not None:
            given[t_name] = [parse_time(t_name, t)]
        lengths = {name: positive(name, values[0].value) for name, values in given.items()}
        count = None if N is None else whole("N", N, 2, MAX_EVENTS)
        seed = whole("seed", seed, 0, 2**256)
        return cls(lengths["tau"], lengths.get(t_name), count, seed, in_seconds(given))

    def about_count(self, events: Any) -> Scan:
        if self.N is None or self.t is None:
            raise InputError("a number of events needs N, and t, the length that they spread over")
        return self._with_chance(whole("events", events, 0, MAX_EVENTS), self.N, self.t)

    def about_record(self, record: Events) -> Scan:
        if self.has_units and not record.in_seconds:
            raise InputError("tau has a unit but the times have none: give one to both or neither")
        gaps, timeline = record.gaps, record.timeline
        length = snap(float(gaps.sum()))
        if self.t is not None and self.t < length * (1 - TIE):
            raise InputError(f"the record is {length:g} long, so it cannot lie within {self.t:g}")
        counts = window_counts(gaps, self.tau)
        first = int(counts.argmax())
        fullest, start = int(counts[first]), snap(float(gaps[:first].sum()))
        blocks = None if self.N is None else len(blockage_starts(counts, self.N))
        del counts
        groups = self._groups(timeline, record.groups) if timeline and record.groups else None
        return replace(
            self._with_chance(len(gaps) + 1, fullest, self.t or length),
            fullest=fullest,
            fullest_at=timeline.moment(first) if timeline else start,
            blocks=blocks,
            groups=groups,
            warnings=tuple(self._warnings(record)),
        )

    def _with_chance(self, events: int, count: int, length: float) -> Scan:
        spans = snap(length / self.tau)
        if not spans <= _MAX_SPANS:
            raise InputError(f"tau must be at least {1 / _MAX_SPANS:g} of the whole length")
        return Scan(events, *chance_of_cluster(events, count, spans, self.seed), length)

    def _groups(self, timeline: Timeline, groups: Groups) -> list[Group]:
        """All at once: the groups are laid end to end, with an infinite gap between them."""
        timeline = timeline.taken(np.argsort(groups.of_event, kind="stable"))
        sizes = np.bincount(groups.of_event)
        starts = np.cumsum(sizes) - sizes
        gaps = timeline.gaps()
        gaps[starts[1:] - 1] = math.inf
        counts = window_counts(gaps, self.tau)
        fullest = np.maximum.reduceat(counts, starts)
        at_fullest = np.flatnonzero(counts == np.repeat(fullest, sizes))
        firsts = at_fullest[np.searchsorted(at_fullest, starts)]
        blocks = [None] * len(sizes)
        if self.N is not None:
            before = np.searchsorted(blockage_starts(counts, self.N), [*starts, len(counts)])
            blocks = np.diff(before).tolist()
        moments = map(timeline.moment, firsts.tolist())
        found = map(Group, groups.names, sizes.tolist(), fullest.tolist(), moments, blocks)
        return sorted(found, key=lambda group: (-group.fullest, -group.events, group.name))

    def _warnings(self, record: Events) -> list[str]:
        gaps, found = record.gaps, []
        if not record.from_times and gaps.any() and Empirical(gaps).is_sorted:
            found.append("the gaps are sorted, so their windows are not those of the real record")
        step = gaps[gaps > 0].min(initial=math.inf)
        if self.tau < step * (1 - TIE) < math.inf and not gaps.all():
            found.append(
                f"some times are equal and the others at least {step:g} apart; if they were "
                "rounded to that, a shorter tau counts events as together that were not"
            )
        return found
