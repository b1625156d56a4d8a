"""The block bootstrap of measured gaps: the problem is solved again on resampled records.

A few resamples are enough, since their scatter on a logarithmic scale goes into Student's t
interval. The estimate returned is that 95% interval, from `value` to `value + error`, about the
resamples' own centre. `questions/solution.py` recentres it on the value of the method asked for.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from blockage.fingerprint import digest
from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request
from blockage.methods.core.table import METHODS
from blockage.methods.sampling.settings import Execution, Sampling
from blockage.model.channel import Channel
from blockage.model.distributions.empirical import Empirical
from blockage.model.observables import OBSERVABLES
from blockage.numerics.gap_statistics import block_length, effective_gap_count, from_scale, to_scale

LEVEL = 0.95
# With fewer gaps than this behind an answer, resampling cannot show what else might have been seen.
_FEWEST_GAPS = 5
_FEWEST_RESAMPLES, _MOST_RESAMPLES = 6, 40
# Resamples are solved roughly at first, and more finely while their own noise matters.
_PRECISIONS = (0.2, 0.06, 0.02, 0.007)
_TOLERABLE_NOISE = 0.35
_SECONDS = 0.8
_SETUP_SECONDS, _SECONDS_PER_ENTRY = 0.01, 1e-8
_MAX_ENTRIES = 3 * 10**7
# A long record is resampled to a shorter one (the m-out-of-n bootstrap), whose larger scatter is
# easier to measure.
_ENOUGH_GAPS, _ENOUGH_PER_PLACE, _ENOUGH_EFFECTIVE = 2000, 100, 200


def refusal(problem: Problem, observable: str) -> str | None:
    law = problem.law
    if not isinstance(law, Empirical):
        return "the bootstrap needs measured gaps"
    if min(law.count, _effective_gaps(problem)) < _FEWEST_GAPS or law.smallest == law.largest:
        return "the answer rests on too few different gaps"
    return None


def cost(problem: Problem) -> float:
    return 2 * _SECONDS


def solve(problem: Problem) -> dict[str, Estimate]:
    record = _Record(problem)
    found: dict[str, Estimate] = {}
    solvers = [name for name, method in METHODS.items() if method.kind == "solver"]
    whole = record.request(0, problem.observables, _PRECISIONS[1])
    able = [m for m in solvers if any(not dispatch.refusal(m, whole, n) for n in whole.observables)]
    able.sort(key=lambda method: dispatch.cost(method, whole))
    # Costs are rough, so a method that runs out of budget gives way to the others at first.
    for may_fall_short, method in itertools.product((False, True), able):
        rest = [n for n in whole.observables if n not in found]
        rest = [n for n in rest if not dispatch.refusal(method, whole, n)]
        if rest and (METHODS[method].sampled or not may_fall_short):
            found |= _intervals(record, method, tuple(rest), may_fall_short)
    unknown = Estimate.missing(Status.NOT_APPLICABLE, "some resampled records gave no finite value")
    return {name: found.get(name, unknown) for name in problem.observables}


def _effective_gaps(problem: Problem) -> float:
    """How many gaps the answer rests on. With random stays or counterflow any gap can block."""
    law, system = problem.law, problem.system
    assert isinstance(law, Empirical)
    if system.transit != "fixed" or system.counter_rate:
        return law.count
    return _cached_gap_count(law, problem.N, system.peak_factor)


@lru_cache(maxsize=8)
def _cached_gap_count(law: Empirical, N: int, fastest: float) -> float:
    return effective_gap_count(law.gaps / fastest, N - 1)


class _Record:
    """Draws resampled records, by the circular block bootstrap (Politis and Romano 1992)."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.law, Empirical)
        self._problem, self._law = problem, problem.law
        count = self._law.count
        self._block = 1 if self._law.is_sorted else block_length(self._law.sequence)
        self.blocks = count // self._block
        enough = max(
            _ENOUGH_GAPS * math.sqrt(self._block),
            _ENOUGH_PER_PLACE
            * max(problem.N if not problem.system.counter_rate else 0, self._block),
            _ENOUGH_EFFECTIVE * count / _effective_gaps(problem),
        )
        self._size = min(count, math.ceil(enough))
        self.shrinkage = math.sqrt(self._size / count)
        self.execution = Execution(problem.execution.threads)

    def request(self, number: int, names: tuple[str, ...], precision: float) -> Request:
        problem, seed = self._problem, self._problem.sampling.seed
        rng = np.random.default_rng(int(digest([self._law.sequence_digest, seed, number]), 16))
        starts = rng.integers(self._law.count, size=-(-self._size // self._block))
        places = (starts[:, None] + np.arange(self._block)).ravel()[: self._size] % self._law.count
        law = self._law.resampled(places)
        channel = Channel(N=problem.N, entries=law, **problem.system.changed)
        sampling = Sampling(seed, precision=precision, max_entries=_MAX_ENTRIES)
        times = tuple(problem.t.tolist())
        return Request(channel, (), times, problem.n_max, problem.m_max, sampling).only(names)


def _intervals(
    record: _Record, method: str, names: tuple[str, ...], may_fall_short: bool
) -> dict[str, Estimate]:
    found: dict[str, Estimate] = {}
    entries = 0  # that a resample has drawn, which shows where the estimate of its cost is too low
    for precision in _PRECISIONS:
        estimated = _SETUP_SECONDS + dispatch.cost(method, record.request(0, names, precision))
        if (
            found
            and max(estimated, entries * _SECONDS_PER_ENTRY) * _FEWEST_RESAMPLES > 2 * _SECONDS
        ):
            break
        solved: dict[str, list[Estimate]] = {name: [] for name in names}
        seconds = 0.0
        for number in range(_MOST_RESAMPLES):
            request = record.request(number, tuple(solved), precision)
            for name, estimate in dispatch.evaluate(method, request, record.execution).items():
                solved[name].append(estimate)
                entries = estimate.entries
                if not _is_usable(estimate, may_fall_short):
                    del solved[name]
            seconds += max(estimated, entries * _SECONDS_PER_ENTRY)
            if not solved or (number + 1 >= _FEWEST_RESAMPLES and seconds > _SECONDS):
                break
        noises = {}
        for name, estimates in solved.items():
            found[name], noises[name] = _interval(name, estimates, record)
        names = tuple(name for name, noise in noises.items() if noise > _TOLERABLE_NOISE)
        if not names or not METHODS[method].sampled or may_fall_short:
            break
    return found


def _is_usable(found: Estimate, may_fall_short: bool) -> bool:
    has_seen_events = np.max(found.value) > np.max(found.error)
    is_enough = found.status == Status.OK or (may_fall_short and has_seen_events)
    return bool(is_enough and np.isfinite([found.value, found.error]).all())


def _interval(name: str, solved: list[Estimate], record: _Record) -> tuple[Estimate, float]:
    """The interval, and the typical share of its width that is the solver's noise."""
    from scipy.special import stdtrit

    values, errors = np.array([[one.value, one.error] for one in solved]).swapaxes(0, 1)
    quantile = stdtrit(min(len(values), record.blocks) - 1, (1 + LEVEL) / 2) * record.shrinkage
    scaled = to_scale(name, values)
    with np.errstate(invalid="ignore", divide="ignore"):
        centre, reach = scaled.mean(axis=0), quantile * scaled.std(axis=0, ddof=1)
        ends = np.sort([from_scale(name, centre - reach), from_scale(name, centre + reach)], axis=0)
        # Where some resample is 0 or 1 the logarithm is undefined, so the plain scale is used.
        mean, scatter = values.mean(axis=0), values.std(axis=0, ddof=1)
        plain = [mean - quantile * scatter, mean + quantile * scatter]
        top = 1 if OBSERVABLES[name].is_probability else math.inf
        low, high = np.where(np.isfinite(scaled).all(axis=0), ends, np.clip(plain, 0, top))
        shares = np.atleast_1d(np.median(errors / values, axis=0) / (scatter / mean))
    shares = shares[np.isfinite(shares)]
    return Estimate.of(low, high - low), float(np.median(shares)) if len(shares) else 0.0
