"""Cutting a config into jobs. The list is a pure function of the config."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from blockage.fingerprint import digest
from blockage.methods.core import dispatch
from blockage.methods.core.request import Request
from blockage.methods.core.table import AUTO, METHODS
from blockage.methods.sampling.settings import Execution
from blockage.methods.selection import auto
from blockage.study.config.definition import Cell, Study
from blockage.study.store.points import Missing, Store

if TYPE_CHECKING:  # every job imports this module, and reading a config needs slow imports
    from blockage.study.config.loading import Config

# A job costs about a second to start, so cheap points go together.
_MAX_POINTS = 2500
_SECONDS_PER_POINT = 1e-3
# Sampling that costs more than this many times `job_seconds` is split into shares, a job for each.
_SPLIT_FROM = 30
_MAX_SHARES = 200
_MAX_THREADS = 8


@dataclass
class Point:
    """One method on one cell of a study."""

    study: Study
    method: str
    cell: Cell
    requests: list[Request]

    def to_json(self) -> list[Any]:
        return [self.study.name, self.method, self.cell]

    @classmethod
    def from_json(cls, fields: list[Any], studies: dict[str, Study]) -> "Point":
        name, method, cell = fields
        study = studies[name]
        channel = study.channel(tuple(cell))
        assert channel is not None
        return cls(study, method, tuple(cell), study.all_requests(method, channel))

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

    def why_missing(self, store: Store) -> str | None:
        """None if the store has every value of the point."""
        lookup = partial(store.lookup, for_auto=self.method == AUTO)
        try:
            for request in self.requests:
                auto.answer(self.method, request, lookup)
        except Missing as missing:
            return str(missing)
        return None

    def compute(self, store: Store, execution: Execution) -> None:
        evaluate = partial(store.compute, execution=execution, for_auto=self.method == AUTO)
        for request in self.requests:
            auto.answer(self.method, request, evaluate)

    def draw_share(self, store: Store, execution: Execution) -> None:
        """A failure is not recorded here. The job that merges the shares will fail in turn."""
        for method, request, _ in self.work:
            if METHODS[method].sampled:
                store.evaluate(method, request, execution)


@dataclass
class Job:
    method: str
    points: list[Point]
    threads: int = 1
    # (i, k): this job only draws the i-th of k shares of the samples of its points.
    share: tuple[int, int] | None = None
    needs: list["Job"] = field(default_factory=list)  # the jobs that draw its shares

    @cached_property
    def name(self) -> str:
        studies = {point.study.name: point.study for point in self.points}
        points = [point.to_json() for point in self.points]
        content = digest([[study.to_json() for study in studies.values()], points])[:12]
        return f"{self.method}-{content}" + (
            f"-{self.share[0]}of{self.share[1]}" if self.share else ""
        )

    @property
    def seconds(self) -> float:
        """On one core."""
        return sum(point.seconds for point in self.points) / (
            self.share[1] if self.share else len(self.needs) or 1
        )

    @property
    def megabytes(self) -> int:
        def values(request: Request) -> int:
            return len(request.t) * (10 + request.n_max + request.m_max)

        tables = max(values(request) for point in self.points for request in point.requests)
        gaps = max(
            point.study.measured.count if point.study.measured else 0 for point in self.points
        )
        return 1000 + (200 * tables * self.threads + 100 * gaps) // 10**6


def points_of(study: Study) -> list[Point]:
    channels = [(cell, channel) for cell in study.cells() if (channel := study.channel(cell))]
    return [
        Point(study, method, cell, requests)
        for method in study.computed_methods
        for cell, channel in channels
        if (requests := study.all_requests(method, channel))
    ]


def make_jobs(config: "Config") -> list[Job]:
    # Points on one channel go to one job, whatever their study, so that shared work is done once.
    bundles: dict[str, dict[object, list[Point]]] = defaultdict(lambda: defaultdict(list))
    for study in config.studies:
        for point in points_of(study):
            method = max(point.work, key=lambda work: work[2])[0]
            bundles[method][point.requests[0].channel].append(point)
    jobs = []
    for method, by_channel in bundles.items():
        batch: list[Point] = []
        seconds = 0.0
        for bundle in by_channel.values():
            cost = sum(point.seconds for point in bundle)
            if cost > config.job_seconds:
                jobs += _large_jobs(method, bundle, config.job_seconds)
                continue
            if seconds + cost > config.job_seconds or len(batch) >= _MAX_POINTS:
                jobs.append(Job(method, batch))
                batch, seconds = [], 0.0
            batch += bundle
            seconds += cost
        if batch:
            jobs.append(Job(method, batch))
    return jobs


def _large_jobs(method: str, points: list[Point], job_seconds: float) -> list[Job]:
    size = sum(point.sampled_seconds for point in points) / job_seconds
    count = min(math.ceil(size / _SPLIT_FROM), _MAX_SHARES)
    threads = max(1, min(int(size / max(count, 1)), _MAX_THREADS))
    shares = [Job(method, points, threads, (i, count)) for i in range(count)] if count > 1 else []
    return [*shares, Job(method, points, threads, needs=shares)]
