"""How much is sampled, and how the work is carried out."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field

from blockage.model.errors import InputError
from blockage.model.floats import Array
from blockage.model.quantities import fraction, whole

DEFAULT_PRECISION = 0.01
DEFAULT_MAX_ENTRIES = 10**9
MAX_THREADS = 4096


@dataclass(frozen=True)
class Sampling:
    """How much a sampled method draws: `runs`, or enough for a relative error of `precision`."""

    seed: int = 0
    runs: int | None = None
    precision: float | None = None
    max_entries: int = DEFAULT_MAX_ENTRIES

    def __post_init__(self) -> None:
        if self.runs is not None and self.precision is not None:
            raise InputError("give runs or precision, not both")
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**256))
        object.__setattr__(self, "max_entries", whole("max_entries", self.max_entries, 1, 10**18))
        if self.runs is not None:
            object.__setattr__(self, "runs", whole("runs", self.runs, 2, 10**15))
        if self.precision is not None:
            object.__setattr__(self, "precision", fraction("precision", self.precision))

    @property
    def target(self) -> float:
        return self.precision or DEFAULT_PRECISION


Tally = dict[str, Array]


def cores_here() -> int:
    return len(os.sched_getaffinity(0))


def thread_count(threads: object, most_by_default: int = 4) -> int:
    """As the user gave it, or else one for each core.

    The default has a limit, since threads draw ahead and one question seldom keeps many busy.
    """
    if threads is None:
        return min(cores_here(), most_by_default)
    return whole("threads", threads, 1, MAX_THREADS)


class SampleLog:
    """Where the tallies of finished chunks are kept. This one keeps nothing."""

    def get(self, chunk: int, runs: int) -> Tally | None:
        return None

    def put(self, chunk: int, runs: int, tally: Tally) -> None:
        pass

    def flush(self) -> None:
        pass


class SamplesInMemory(SampleLog):
    def __init__(self) -> None:
        self.tallies: dict[tuple[int, int], Tally] = {}

    def get(self, chunk: int, runs: int) -> Tally | None:
        return self.tallies.get((chunk, runs))

    def put(self, chunk: int, runs: int, tally: Tally) -> None:
        # Large tables would fill the memory, and drawing them again gives the same.
        if sum(part.size for part in tally.values()) <= 2 * 10**4:
            self.tallies[chunk, runs] = tally


@dataclass(frozen=True)
class Execution:
    """How the work is done. Nothing here may change a value."""

    threads: int = 1
    open_log: Callable[[object], SampleLog] | None = None
    # (i, k): only draw every k-th chunk from the i-th into the log, for another job to merge.
    share: tuple[int, int] | None = None
    on_progress: Callable[[float], None] = lambda fraction: None
    # It is told the rough seconds of each piece of work before that starts.
    on_cost: Callable[[float], None] = lambda seconds: None
    # Without `open_log` the samples are kept here, so that a finer attempt goes on from them.
    drawn: dict[str, SamplesInMemory] = field(default_factory=dict)
