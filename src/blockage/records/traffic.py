"""A record ready to be replayed: when each event enters, how long it stays, and what it weighs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blockage.inputs.events import Events
from blockage.inputs.timeline import Timeline
from blockage.model.errors import InputError
from blockage.model.floats import TIE, Array
from blockage.records.occupancy import Occupancy, departures_at, window_counts

DAY = 86400
_FEWEST_DAYS, _MOST_PARTS, _FEWEST_PARTS = 5, 200, 5
_PARTS, _STAYS_IN_A_PART = 14, 20


@dataclass(frozen=True, eq=False)
class Traffic:
    """Every event stays `tau`, unless the events have stays of their own."""

    events: Events
    tau: float | None = None

    def __post_init__(self) -> None:
        has_own_stays = self.events.timeline is not None and self.events.timeline.ends is not None
        if self.tau is None and not has_own_stays:
            raise InputError(
                "give tau (--tau), the length of a window, or else each event's own end (--end) "
                "or length (--stay)"
            )
        if self.tau is not None and has_own_stays:
            raise InputError("the events have their own ends or stays, so leave out tau (--tau)")

    @cached_property
    def times(self) -> Array:
        """From the first event, in the unit of the gaps."""
        return np.append(0.0, np.cumsum(self.events.gaps))

    @property
    def length(self) -> float:
        return float(self.times[-1])

    @cached_property
    def mean_stay(self) -> float:
        stays = self.events.stays
        return float(self.tau or 0 if stays is None else stays.mean())

    @cached_property
    def together(self) -> Occupancy:
        """All events under one limit."""
        return Occupancy(self._departures, self.events.weights)

    @cached_property
    def limited(self) -> Occupancy:
        """Each group under a limit of its own, or all together if there are no groups."""
        if (groups := self.events.groups) is None:
            return self.together
        return Occupancy(self._departures, self.events.weights, groups.of_event)

    @cached_property
    def _departures(self) -> Array:
        timeline, gaps = self.events.timeline, self.events.gaps
        if timeline is not None and timeline.ends is not None:
            return departures_at(timeline.ticks, timeline.ends)
        assert self.tau is not None
        if timeline is not None and timeline.ticks.dtype.kind == "i":
            ticks = timeline.ticks - timeline.ticks[0]
            stay = self.tau / timeline.step * (1 - TIE)
            if ticks[-1] + stay < 2**62:
                return departures_at(ticks, ticks + math.ceil(stay))
        return window_counts(gaps, self.tau) + np.arange(len(gaps) + 1)

    @cached_property
    def part_length(self) -> float:
        """The length of the parts that are resampled: whole days, if the record has enough."""
        days = self.length / DAY
        if self.events.in_seconds and days >= _FEWEST_DAYS - 0.1:
            whole = max(days / _MOST_PARTS, _STAYS_IN_A_PART * self.mean_stay / DAY)
            if days / math.ceil(whole) >= _FEWEST_DAYS - 0.1:
                return DAY * math.ceil(whole)
        fitting = self.length / (_STAYS_IN_A_PART * self.mean_stay or math.inf) or _PARTS
        return self.length / int(min(max(fitting, _FEWEST_PARTS), _PARTS)) or 1.0

    def part_of(self, times: Array) -> Array:
        """The part that each time falls in. A short last part is joined to the one before it."""
        last = max(round(self.length / self.part_length) - 1, 0)
        return np.minimum((times / self.part_length).astype(np.int64), last)

    def part(self, start: int, end: int) -> "Traffic":
        """The events from the index `start`, up to but without `end`."""
        events, kept = self.events, np.arange(start, end)
        timeline, groups, weights = events.timeline, events.groups, events.weights
        some = replace(
            events,
            gaps=events.gaps[start : end - 1],
            timeline=timeline and timeline.taken(kept),
            groups=groups and groups._replace(of_event=groups.of_event[kept]),
            weights=None if weights is None else weights[kept],
        )
        return Traffic(some, self.tau)

    def with_stays(self, stays: Array) -> "Traffic":
        timeline = Timeline(self.times, ends=self.times + stays)
        return Traffic(replace(self.events, timeline=timeline))

    def sped_up(self, factor: float) -> "Traffic":
        """The same events, with every gap divided by `factor` and every stay as it was."""
        stays = self.events.stays
        faster = Traffic(
            replace(self.events, gaps=self.events.gaps / factor, timeline=None), self.tau or 1.0
        )
        return faster if stays is None else faster.with_stays(stays)
