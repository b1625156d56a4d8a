"""Finished points and drawn samples, filed by their parameters and the version of their code."""

import contextlib
import itertools
import logging
import sys
from collections import defaultdict
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from blockage.fingerprint import digest
from blockage.methods import auto, evidence
from blockage.methods.auto import Answer
from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request
from blockage.methods.core.table import AUTO, METHODS
from blockage.methods.sampling.settings import Execution
from blockage.study.store.corrections import why_wrong
from blockage.study.store.packs import POINTS, SAMPLES, Entry, Shelf
from blockage.study.store.records import Record, estimate_of, lacks_rough_value, record_of
from blockage.study.store.samples import Chunks, StoredSamples, stored_chunks
from blockage.study.store.versions import SourceEdited, current_version, is_edited, revision_of

# The shelf of what `size` has found.
SIZE = "size"
# The marks of what a dataset derives from an observable.
BIN_MEAN, INTERVAL = "bin_mean", ("low", "high")
# Where a study gives no target, `auto` picks one of these, and one of these budgets or the study's.
# Its pick depends on estimated costs, which differ between releases.
_TARGETS_OF_AUTO = (0.004, 0.005, 0.006, 0.007, 0.008, 0.009, 0.01)
_BUDGETS_OF_AUTO = (10**8, 2 * 10**7)

_log = logging.getLogger(__name__)


class Missing(Exception):
    """A point is not in the store. The message says why."""


class Origin(NamedTuple):
    """Where some values came from."""

    method: str
    version: str
    is_kept: bool  # made by other code, and accepted only because of `keep_results`


_times_digest = lru_cache(maxsize=64)(digest)


def _is_sampled(method: str) -> bool:
    return method not in METHODS or METHODS[method].sampled


def _deciding_part(method: str, request: Request, name: str) -> Request:
    """The part of a request that the value of one observable depends on.

    Sampling goes on until all the observables meet the target, so each depends on the others. A
    computed observable depends only on itself.
    """
    alone = not _is_sampled(method) and len(request.observables) > 1
    return request.only([name]) if alone else request


def point_key(method: str, request: Request, name: str, detail: object = None) -> list[Any]:
    """Everything that a value depends on, except the code.

    `detail` marks a value that is derived from the observable, such as its means over bins.
    """
    channel, sampling = request.channel, request.sampling
    needs = _deciding_part(method, request, name)
    key = [name, channel.entries.identity, channel.N, channel.tau, *channel.key_parts]
    key += [_times_digest(needs.t), needs.n_max, needs.m_max] if needs.t else []
    if _is_sampled(method):
        target = sampling.runs or (sampling.target if method in METHODS else sampling.precision)
        key += [request.observables, sampling.seed, target, sampling.max_entries]
    return key if detail is None else [*key, detail]


class Store:
    """With `keep_results`, a value made by other code is used where this code has made none.

    Records stamped before `not_before` are ignored, so that they are computed afresh. `version` is
    that of the code with which the run began.
    """

    def __init__(
        self,
        root: Path,
        keep_results: bool = False,
        not_before: int = 0,
        version: str | None = None,
    ) -> None:
        self.root, self.keep_results, self.not_before = root, keep_results, not_before
        self.version = version or current_version()
        self.entries_drawn = 0
        self.values_added = 0
        # Whether a recorded failure is an answer, as in a dataset, or is to be tried again.
        self.shows_failures = False
        # The keys of the values that were looked up.
        self.served: dict[Origin, set[str]] = defaultdict(set)
        self.sampled: list[tuple[str, Request]] = []  # what was asked of sampled methods
        self._shelves: dict[tuple[str, str], Shelf] = {}
        self._modules_checked = 0

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments with which another process uses the same stored values."""
        return {name: getattr(self, name) for name in ("keep_results", "not_before", "version")}

    def shelf(self, method: str, area: str) -> Shelf:
        if (method, area) not in self._shelves:
            self._shelves[method, area] = Shelf(self.root, method, area)
        return self._shelves[method, area]

    def answer(
        self, method: str, request: Request, execution: Execution | None = None
    ) -> dict[str, Answer]:
        """What `method`, which may be `auto`, gives.

        Whatever is not stored is computed and kept. Without an `execution`, `Missing` is raised.
        """
        if method == AUTO and self.shelf(AUTO, POINTS).by_key:
            # A merged dataset holds the answers of `auto`, but not the values that it chose from.
            with contextlib.suppress(Missing):
                return {name: self.stored(AUTO, request, name) for name in request.observables}
        asked = request if method == AUTO else None

        def evaluate(chosen: str, part: Request) -> dict[str, Estimate]:
            found, missing = dispatch.immediate(chosen, part), []
            if _is_sampled(chosen):
                self.sampled.append((chosen, part))
            for name in part.observables:
                try:
                    found[name] = found.get(name) or self._value(chosen, part, name, asked)
                except Missing as error:
                    missing.append((name, error))
            if missing and execution is None:
                raise missing[0][1]
            if missing and execution:
                found |= self._compute(chosen, part, [name for name, _ in missing], execution)
            return {name: found[name] for name in part.observables}

        def is_kept(chosen: str, part: Request) -> bool:
            return all(
                self._earlier_value(chosen, part, name, request) for name in part.observables
            )

        return auto.answer(method, request, evaluate, is_kept if self._has_earlier else None)

    def size(
        self, request: Request, search: dict[str, Any], execution: Execution | None = None
    ) -> Answer:
        """As `answer`, for the two things that `Study.size_question` gives."""
        (name,), channel = request.observables, request.channel
        try:
            return self.stored(SIZE, request, name, search)._replace(method=search["method"])
        except Missing:
            if execution is None:
                raise
        from blockage.questions.sizing import size_at

        try:
            found = size_at(channel, sampling=request.sampling, execution=execution, **search)
        except Exception as error:
            found = self._failure(error, search, channel)
        self.keep(SIZE, point_key(SIZE, request, name, search), found)
        return Answer(search["method"], found)

    def derived(self, method: str, request: Request, name: str, mark: str) -> Estimate | None:
        """What a merged dataset had derived from this observable, if any had."""
        with contextlib.suppress(Missing):
            return self.stored(method, request, name, mark).estimate
        return None

    def _value(self, method: str, request: Request, name: str, of_auto: Request | None) -> Estimate:
        """`of_auto` is the study's own request, if it is `auto` that asks."""
        try:
            return self.stored(method, request, name, for_auto=bool(of_auto)).estimate
        except Missing:
            if of_auto and (found := self._earlier_value(method, request, name, of_auto)):
                return found
            raise

    @cached_property
    def _has_earlier(self) -> bool:
        solvers = (name for name, method in METHODS.items() if method.kind == "solver")
        shelves = [self.shelf(name, POINTS).by_key.values() for name in solvers]
        return any(e.version != self.version for shelf in shelves for same in shelf for e in same)

    def _earlier_value(
        self, method: str, request: Request, name: str, of_auto: Request
    ) -> Estimate | None:
        """The value that an earlier release stored for the same question of `auto`, if any."""
        given, samplings = of_auto.sampling, [of_auto.sampling]
        if not self._has_earlier:
            return None
        if _is_sampled(method) and not given.runs:
            targets = [given.precision] if given.precision else _TARGETS_OF_AUTO
            pairs = itertools.product(targets, (given.max_entries, *_BUDGETS_OF_AUTO))
            samplings = [replace(given, precision=one, max_entries=most) for one, most in pairs]
        for sampling in samplings:
            with contextlib.suppress(Missing):
                asked = replace(request, sampling=sampling)
                return self.stored(method, asked, name, for_auto=True, only_earlier=True).estimate
        return None

    def stored(
        self,
        method: str,
        request: Request,
        name: str,
        detail: object = None,
        *,
        for_auto: bool = False,
        only_earlier: bool = False,
    ) -> Answer:
        """One stored value, or else raise `Missing`."""
        shelf, key = self.shelf(method, POINTS), digest(point_key(method, request, name, detail))
        entries = [entry for entry in shelf.entries(key) if entry.stamp >= self.not_before]
        entries = [e for e in entries if e.version != self.version] if only_earlier else entries
        # For each record that cannot be used as it stands: why, its version and its value.
        others: list[tuple[str, str, Answer | None]] = []
        for entry in sorted(entries, key=self._preference):
            if (record := shelf.read(entry)) is None:
                others.append(("its record is damaged", entry.version, None))
                continue
            found = Answer(record.get("method", method), estimate_of(record))
            why = self._objection(_deciding_part(method, request, name), name, entry.version, found)
            if not why and for_auto and lacks_rough_value(record):
                why = "it ran out of budget, and its rough value was not stored"
            if not why:
                self.served[Origin(method, entry.version, is_kept=False)].add(key)
                return found
            others.append((why, entry.version, found))
        for _, version, other in others if self.keep_results and not only_earlier else ():
            if other and other.estimate.status != Status.FAILED:
                self.served[Origin(method, version, is_kept=True)].add(key)
                return other
        for _, version, other in others if self.shows_failures else ():
            if other and version == self.version:
                return other
        if others:
            raise Missing(others[0][0])
        if shelf.entries(key):
            raise Missing("forced")
        raise Missing("new, or a new sampling target" if _is_sampled(method) else "new")

    def _preference(self, entry: Entry) -> tuple[bool, int, bool, int]:
        """Our own version; or else the highest revision, unedited if possible; and the latest."""
        version = entry.version
        return version != self.version, -revision_of(version), is_edited(version), -entry.stamp

    def _objection(self, request: Request, name: str, version: str, found: Answer) -> str | None:
        """Why a stored value cannot be used. A release uses the right values of earlier ones."""
        if found.estimate.status == Status.FAILED:
            return "it failed last time"
        if version == self.version:
            return None
        if is_edited(version) or is_edited(self.version) or int(version) > int(self.version):
            return "the code changed"
        reason = why_wrong(int(version), found.method, request, name, found.estimate)
        return reason and f"corrected: {reason}"

    def _compute(
        self, method: str, request: Request, names: list[str], execution: Execution
    ) -> dict[str, Estimate]:
        needed = request if _is_sampled(method) else request.only(names)
        fresh = dispatch.named(method, needed, self.evaluate(method, needed, execution))
        for name in names:
            self.keep(method, point_key(method, request, name), fresh[name])
        return {name: fresh[name] for name in names}

    def keep(self, method: str, key: list[Any], found: Estimate) -> None:
        self.values_added += 1
        self._append(method, POINTS, digest(key), {"key": key, **record_of(found)})

    def evaluate(self, method: str, request: Request, execution: Execution) -> dict[str, Estimate]:
        """Run a method on the stored samples, and store its new ones. A failure is not raised."""

        def open_log(stream: object) -> StoredSamples:
            key, shelf = digest(stream), self.shelf(method, SAMPLES)

            def save(chunks: Chunks) -> None:
                self._append(method, SAMPLES, key, {"chunks": chunks})

            stored = stored_chunks(shelf, key, self.version, self.not_before)
            return StoredSamples(stored, save, self._count_drawn)

        try:
            return evidence.evaluate(method, request, replace(execution, open_log=open_log))
        except Exception as error:
            return dict.fromkeys(request.observables, self._failure(error, method, request.channel))

    def _failure(self, error: Exception, method: object, channel: object) -> Estimate:
        """One point's failure is recorded, and the run goes on, unless the fault is the run's."""
        if isinstance(error, OSError | SourceEdited):
            raise error
        _log.exception("%s failed on %s", method, channel)
        self._modules_checked = 0  # an import may have failed on a half-edited file
        return Estimate.missing(Status.FAILED, f"{type(error).__name__}: {error}")

    def _count_drawn(self, entries: int) -> None:
        self.entries_drawn += entries

    def require_unedited(self) -> None:
        if current_version() != self.version:
            raise SourceEdited

    def _append(self, method: str, area: str, key: str, record: Record) -> None:
        # Methods import their modules on first use. A module imported since the last check may have
        # been edited after the run began, and its values must not be filed under the run's version.
        if len(sys.modules) != self._modules_checked:
            self.require_unedited()
            self._modules_checked = len(sys.modules)
        self.shelf(method, area).append(key, self.version, record, self.not_before)
