"""A record ready to be replayed: when each event enters, how long it stays, and what it weighs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blockage.inputs.events import Events
from blockage.inputs.record import Record
from blockage.inputs.timeline import Timeline
from blockage.model.errors import InputError
from blockage.model.floats import TIE, Array
from blockage.records.occupancy import Occupancy, departures_at, window_counts

DAY = 86400


@dataclass(frozen=True, eq=False)
class Traffic:
    """Every event stays `tau`, unless the events have stays of their own."""

    events: Events
    tau: float | None = None
    whole: "Traffic | None" = None  # if this is a part of it, from its event `start`
    start: int = 0

    def __post_init__(self) -> None:
        has_own_stays = self.events.timeline is not None and self.events.timeline.ends is not None
        if self.tau is None and not has_own_stays:
            raise InputError("give tau (--tau), or each event's own end (--end) or stay (--stay)")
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
        groups, weights = self.events.groups, self.events.weights
        return Occupancy(self._departures, weights, groups.of_event) if groups else self.together

    @property
    def inside(self) -> Array:
        """As `limited` has it. A part takes it from the whole, which has worked it out already."""
        return (self.whole or self).limited.inside[self.start :][: len(self.times)]

    def refused(self, allowed: float | Array, when_full: str) -> Array:
        whole, end = self.whole or self, self.start + len(self.times)
        if isinstance(allowed, np.ndarray):
            allowed = np.pad(allowed, (self.start, len(whole.times) - end), "edge")
        return whole.limited.refused(allowed, when_full)[self.start : end]

    @cached_property
    def _departures(self) -> Array:
        timeline, gaps = self.events.timeline, self.events.gaps
        if timeline is not None and timeline.ends is not None:
            return departures_at(timeline.ticks, timeline.ends)
        assert self.tau is not None
        if timeline is not None and timeline.ticks.dtype.kind == "i":
            ticks, stay = timeline.ticks, self.tau / timeline.step * (1 - TIE)
            if ticks[-1] + stay < 2**62:
                return departures_at(ticks, ticks + math.ceil(stay))
        return window_counts(gaps, self.tau) + np.arange(len(gaps) + 1)

    def part(self, start: int, end: int) -> "Traffic":
        """The events from the index `start`, up to but without `end`."""
        events, kept = self.events, slice(start, end)
        some = replace(events, gaps=events.gaps[start : end - 1])
        if events.timeline:
            each = Record(events.timeline, events.groups, events.weights).taken(kept)
            some = replace(some, timeline=each.timeline, groups=each.groups, weights=each.weights)
        return Traffic(some, self.tau, self.whole or self, self.start + start)

    def played(self, speed: float, tau: float | None, stays: Array | None = None) -> "Traffic":
        """The same events with every gap divided by `speed`, and with this `tau` or these stays."""
        events = self.events
        if not math.isclose(speed, 1):
            stays = events.stays if stays is None else stays
            events = replace(events, gaps=events.gaps / speed, timeline=None)
        if stays is None:
            return self if events is self.events and tau == self.tau else Traffic(events, tau)
        times = np.append(0.0, np.cumsum(events.gaps))
        return Traffic(replace(events, timeline=Timeline(times, ends=times + stays)))
