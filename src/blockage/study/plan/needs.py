"""Which records of the store some points rest on."""

import contextlib
from collections import defaultdict
from pathlib import Path

from blockage.fingerprint import digest
from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.request import Request
from blockage.methods.core.table import METHODS
from blockage.methods.sampling.settings import Execution, SampleLog, Tally
from blockage.methods.selection import auto
from blockage.study.plan.jobs import Point
from blockage.study.store.packs import POINTS, SAMPLES
from blockage.study.store.points import Missing, Store
from blockage.study.store.samples import StoredSamples, stored_chunks

# By method and area: keys with their versions.
Needed = dict[tuple[str, str], set[tuple[str, str]]]


class _WouldDraw(Exception):
    """The stored samples end here."""


class _Replay(SampleLog):
    def __init__(self, stored: SampleLog) -> None:
        self._stored = stored

    def get(self, chunk: int, runs: int) -> Tally:
        if (tally := self._stored.get(chunk, runs)) is None:
            raise _WouldDraw
        return tally


def needed_records(points: list[Point], root: Path) -> Needed:
    """Where this code has no value yet, that of other code counts, as `--keep-results` takes it."""
    store = Store(root, keep_results=True)
    needed: Needed = defaultdict(set)

    def lookup(method: str, request: Request) -> dict[str, Estimate]:
        if METHODS[method].sampled and store.shelf(method, SAMPLES).by_key:
            needed[method, SAMPLES] |= _samples_of(store, method, request)
        # A lookup stops at the first missing observable, and the others may be there.
        for name in () if METHODS[method].sampled else request.observables:
            with contextlib.suppress(Missing):
                store.lookup(method, request.only([name]))
        return store.lookup(method, request)

    for point in points:
        for request in point.requests:
            with contextlib.suppress(Missing):
                auto.answer(point.method, request, lookup)
    for source, keys in store.served.items():
        needed[source.method, POINTS] |= {(key, source.version) for key in keys}
    return needed


def _samples_of(store: Store, method: str, request: Request) -> set[tuple[str, str]]:
    """Only a method knows its streams, so run it as far as the stored samples reach."""
    shelf, version = store.shelf(method, SAMPLES), store.versions.of(method, request)
    found: set[tuple[str, str]] = set()

    def open_log(stream: object) -> SampleLog:
        key = digest(stream)
        versions = {entry.version for entry in shelf.entries(key)}
        found.update((key, held) for held in ({version} & versions or versions))
        chunks = stored_chunks(shelf, key, version)
        return _Replay(StoredSamples(chunks, lambda _: None, lambda _: None))

    with contextlib.suppress(_WouldDraw):
        dispatch.evaluate(method, request, Execution(open_log=open_log))
    return found
