"""A point: one method on one cell of a study."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from blockage.methods import auto
from blockage.methods.core import dispatch
from blockage.methods.core.request import Request
from blockage.methods.core.table import METHODS, RESAMPLING
from blockage.methods.sampling.settings import Execution
from blockage.model.channel import Channel
from blockage.model.observables import OBSERVABLES
from blockage.study.config.definition import Cell, Study
from blockage.study.store.points import BIN_MEAN, INTERVAL, Missing, Store

# What it costs to look a point up and to store it.
_SECONDS_PER_POINT = 5e-4


@dataclass
class Point:
    study: Study
    method: str
    cell: Cell
    channel: Channel

    def to_json(self) -> list[Any]:
        return [self.study.name, self.method, self.cell, self.seconds]

    @staticmethod
    def from_json(fields: list[Any], studies: dict[str, Study]) -> "Point":
        name, method, cell, seconds = fields
        study = studies[name]
        channel = study.channel(tuple(cell))
        assert channel is not None
        point = (SizePoint if study.find else Point)(study, method, tuple(cell), channel)
        point.seconds = seconds  # estimating it again would cost a tenth of a cheap point
        return point

    @cached_property
    def requests(self) -> list[Request]:
        return self.study.all_requests(self.method, self.channel)

    @property
    def is_on_grid(self) -> bool:
        """False for the resampling of measured gaps, which is left out of counts of points."""
        return self.method in self.study.methods

    @cached_property
    def work(self) -> list[tuple[str, Request, float]]:
        """For each request: the method that will do it, what it is asked, and rough seconds."""
        chosen = [auto.first_work(self.method, request) for request in self.requests]
        return [(method, request, dispatch.cost(method, request)) for method, request in chosen]

    @cached_property
    def seconds(self) -> float:
        return _SECONDS_PER_POINT + sum(seconds for _, _, seconds in self.work)

    @property
    def sampled_seconds(self) -> float:
        return sum(seconds for method, _, seconds in self.work if METHODS[method].sampled)

    @property
    def is_idle(self) -> bool:
        """Whether it takes no work, since the method does not apply or the answer is trivial."""
        return self.seconds == _SECONDS_PER_POINT

    def why_missing(self, store: Store) -> str | None:
        """None if the store has every value of the point."""
        reason = None
        # All are looked up, so that the store knows which of its values are in use.
        for request in self._needed(store):
            try:
                store.answer(self.method, request)
            except Missing as missing:
                reason = reason or str(missing)
        return reason

    def compute(self, store: Store, execution: Execution) -> None:
        for request in self._needed(store):
            store.answer(self.method, request, execution)

    def _needed(self, store: Store) -> list[Request]:
        """A merged dataset holds intervals and means over bins, but not what they come from."""
        study = self.study
        if self.method != RESAMPLING and not study.averages_bins(self.method):
            return self.requests
        own = study.requests(self.channel)
        values = [(request, name) for request in own for name in request.observables]
        if self.method == RESAMPLING:
            ends = [(m, *value, end) for m in study.methods for value in values for end in INTERVAL]
            return [] if all(store.derived(*end) for end in ends) else self.requests
        densities = [(request, name) for request, name in values if OBSERVABLES[name].integral]
        has_all = all(store.derived(self.method, *density, BIN_MEAN) for density in densities)
        return own if has_all else self.requests

    def draw_share(self, store: Store, execution: Execution) -> None:
        """A failure is not recorded here. The job that merges the shares will fail in turn."""
        for method, request, _ in self.work:
            if METHODS[method].sampled:
                store.evaluate(method, request, execution)


class SizePoint(Point):
    """A search by `size`. Only its answer is stored, and not the trials on the way."""

    sampled_seconds = 0.0

    @cached_property
    def _question(self) -> tuple[Request, dict[str, Any]]:
        return self.study.size_question(self.method, self.cell, self.channel)

    @cached_property
    def seconds(self) -> float:
        from blockage.questions.sizing import size_cost

        request, search = self._question
        return _SECONDS_PER_POINT + size_cost(self.channel, sampling=request.sampling, **search)

    is_idle = False

    def why_missing(self, store: Store) -> str | None:
        try:
            store.size(*self._question)
        except Missing as missing:
            return str(missing)
        return None

    def compute(self, store: Store, execution: Execution) -> None:
        store.size(*self._question, execution)


def points_of(study: Study) -> list[Point]:
    kind = SizePoint if study.find else Point
    channels = [(cell, channel) for cell in study.cells() if (channel := study.channel(cell))]
    points = [
        kind(study, method, *place) for method in study.computed_methods for place in channels
    ]
    return [point for point in points if point.is_on_grid or point.requests]
