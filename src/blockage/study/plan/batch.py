"""Computing a batch of points into the store, for a job of the workflow or a worker of `sweep`."""

import logging
import time
from collections.abc import Callable
from typing import TypedDict

from blockage.methods.sampling.settings import Execution
from blockage.study.plan.jobs import Point
from blockage.study.store.points import Store

_REPORT_SECONDS = 0.5
_log = logging.getLogger(__name__)


class BatchProgress(TypedDict):
    points: int  # finished
    computed: int  # of those, the ones that were not in the store by then
    entries: int  # drawn
    fraction: float  # of the batch's estimated cost


def compute_batch(
    points: list[Point],
    store: Store,
    threads: int,
    share: tuple[int, int] | None,
    report: Callable[[BatchProgress], None],
) -> None:
    """With a `share` (i, k), only draw the i-th of k shares of the points' samples."""
    total_seconds = sum(point.seconds for point in points) or 1
    drawn_before = store.entries_drawn
    finished = counted = computed = 0
    spent_seconds = reported_at = 0.0

    def progress(fraction_of_point: float = 0, at_once: bool = False) -> None:
        nonlocal reported_at
        if at_once or time.monotonic() > reported_at + _REPORT_SECONDS:
            seconds = spent_seconds
            if fraction_of_point:
                seconds += min(fraction_of_point, 1) * points[finished].seconds
            entries, fraction = store.entries_drawn - drawn_before, seconds / total_seconds
            report(
                BatchProgress(points=counted, computed=computed, entries=entries, fraction=fraction)
            )
            reported_at = time.monotonic()

    execution = Execution(threads=threads, share=share, on_progress=progress)
    for point in points:
        evaluations, began = store.evaluations, time.monotonic()
        (point.draw_share if share else point.compute)(store, execution)
        is_new = store.evaluations > evaluations
        if point.is_on_grid and not share:
            counted, computed = counted + 1, computed + is_new
        action = "drew a share of" if share else "computed" if is_new else "reused"
        channel, seconds = point.requests[0].channel, time.monotonic() - began
        _log.info("%s %s: %s in %.3f s", action, point.method, channel, seconds)
        finished, spent_seconds = finished + 1, spent_seconds + point.seconds
        progress()
    progress(at_once=True)
