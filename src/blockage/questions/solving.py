"""One question, answered at once: what `blockage.solve` and `blockage solve` share."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import MAX_TABLE, check_times, requests_for
from blockage.methods.core.scaling import in_taus
from blockage.methods.core.table import AUTO, METHODS, RESAMPLING, method_name
from blockage.methods.sampling.bins import density_bins
from blockage.methods.sampling.settings import DEFAULT_MAX_ENTRIES, Execution, Sampling
from blockage.methods.selection import auto
from blockage.methods.selection.auto import Answer
from blockage.model.channel import Channel
from blockage.model.checks import whole
from blockage.model.distributions.empirical import Empirical
from blockage.model.errors import BlockageWarning, InputError, shown
from blockage.model.floats import Array, snap
from blockage.model.observables import OBSERVABLES, observable_names, require_long_run
from blockage.model.quantities import in_seconds, parse_times
from blockage.questions.intervals import interval_about, resampling_request
from blockage.questions.replaying import can_replay, replay_channel
from blockage.questions.solution import Solution
from blockage.records.model_checks import data_warnings

if TYPE_CHECKING:
    import xarray

MAX_THREADS = 1024
# The replay's count is a rough check, so a rough mean time serves it.
_REPLAY_PRECISION, _REPLAY_ENTRIES = 0.03, 10**8


def find_solution(
    channel: Channel,
    observables: Iterable[str],
    t: Sequence[float],
    method: str,
    sampling: Sampling,
    execution: Execution,
    n_max: int | None = None,
    m_max: int | None = None,
) -> Solution:
    names, method = observable_names(observables), method_name(method)
    require_long_run(names, channel)
    times, order = _distinct(t)
    answers = {}
    for request in requests_for(channel, names, times, *_extent(n_max, m_max), sampling):
        found = auto.answer(method, request, lambda m, r: dispatch.evaluate(m, r, execution))
        for name, (taken, estimate) in found.items():
            answers[name] = Answer(taken, _as_asked(estimate, request.reduced.shape(name), order))
    bins = None
    if any(OBSERVABLES[name].integral and METHODS[answers[name].method].sampled for name in names):
        bins = channel.tau * np.stack(density_bins(in_taus(times, channel.tau)), axis=1)[order]
    return Solution({name: answers[name] for name in names}, np.array(t, float), bins)


def _distinct(t: Sequence[float]) -> tuple[tuple[float, ...], Array]:
    """The distinct times, rising, and the place of each of `t` among them."""
    times = check_times(t)
    return times, np.searchsorted(times, [snap(time) for time in t])


def _extent(n_max: int | None, m_max: int | None) -> tuple[int | None, int | None]:
    return (
        None if n_max is None else whole("n_max", n_max, 0, MAX_TABLE),
        None if m_max is None else whole("m_max", m_max, 0, MAX_TABLE),
    )


def _as_asked(estimate: Estimate, shape: tuple[int, ...], order: Array) -> Estimate:
    if not shape:
        return estimate
    value, error = (np.broadcast_to(p, shape)[order] for p in (estimate.value, estimate.error))
    return replace(estimate, value=value, error=error)


def weigh_data(
    channel: Channel,
    solution: Solution,
    sampling: Sampling,
    execution: Execution,
    n_max: int | None = None,
    m_max: int | None = None,
) -> Solution:
    """With measured gaps, add how far they can be trusted: intervals, the replay and warnings."""
    if not isinstance(channel.entries, Empirical):
        return solution
    times, order = _distinct(solution.t.tolist())
    intervals = {}
    unknown: dict[str, None] = {}
    for request in requests_for(channel, solution.answers, times, *_extent(n_max, m_max), sampling):
        resampling = resampling_request(request)
        assert resampling is not None
        for name, resampled in dispatch.evaluate(RESAMPLING, resampling, execution).items():
            found = solution.answers[name].estimate
            resampled = _as_asked(resampled, request.reduced.shape(name), order)
            intervals[name] = interval_about(name, found, resampled)
            if resampled.status != Status.OK and not np.isnan(found.value).all():
                unknown[f"how far the data leave the values open is unknown: {resampled.note}"] = (
                    None
                )
    replay = None
    if can_replay(channel):
        replay = replay_channel(channel, _mean_time(channel, solution, sampling, execution))
    warnings = (*(replay.warnings if replay else ()), *data_warnings(channel), *unknown)
    return replace(solution, intervals=intervals, replay=replay, data_warnings=warnings)


def _mean_time(
    channel: Channel, solution: Solution, sampling: Sampling, execution: Execution
) -> float:
    known = solution.answers.get("mean_time")
    if not (
        known and known.estimate.status == Status.OK and METHODS[known.method].kind == "solver"
    ):
        rough = Sampling(sampling.seed, precision=_REPLAY_PRECISION, max_entries=_REPLAY_ENTRIES)
        known = find_solution(channel, ["mean_time"], [], AUTO, rough, execution).answers[
            "mean_time"
        ]
    return math.inf if known.estimate.status == Status.OUT_OF_RANGE else float(known.estimate.value)


def solve(
    channel: Channel,
    observables: str | Iterable[str] = "mean_time",
    t: Any = None,
    method: str = "auto",
    *,
    runs: int | None = None,
    precision: float | None = None,
    max_entries: float = DEFAULT_MAX_ENTRIES,
    seed: int = 0,
    threads: int = 1,
    n_max: int | None = None,
    m_max: int | None = None,
) -> "xarray.Dataset":
    """Compute observables of one channel.

    Parameters
    ----------
    channel : Channel
        The channel, empty at t = 0.
    observables : str or list of str, default "mean_time"
        What to compute, such as "survival", "blocked" or "flux".
    t : time or sequence of times, optional
        The times of curves. They have units if the channel's times have.
    method : str, default "auto"
        "simulation", "exact", "numerical", "rare_event", a bound or "asymptotic"; "auto" takes the
        most accurate that applies at a sensible cost.
    runs : int, optional
        Sample this many runs.
    precision : float, optional
        Or sample to this relative standard error: 0.01 by default, and 0.004 for "auto".
    max_entries : float, default 1e9
        The sampling budget.
    seed : int, default 0
        With the channel, it decides every random draw.
    threads : int, default 1
        Threads to sample on. They change no value.
    n_max, m_max : int, optional
        Cut tables over n and m here.

    Returns
    -------
    xarray.Dataset
        Each observable with `<name>_error` and `<name>_status`, and with measured gaps also the 95%
        interval `<name>_low` to `<name>_high`. With units it is in seconds. A value that the method
        cannot give is NaN, and a `BlockageWarning` says why.

    Examples
    --------
    >>> import blockage
    >>> limit = blockage.Channel(N=11, tau="60s", entries=blockage.Exponential(rate="3/min"))
    >>> round(blockage.solve(limit, "blocked", t="1h").blocked.item(), 6)
    0.099585
    """
    from blockage.questions.solution_dataset import solution_dataset

    if not isinstance(channel, Channel):
        raise InputError(f"channel must be a Channel, not {shown(channel)}")
    if not isinstance(observables, Iterable):
        raise InputError(f"observables must be a name or a list of names, not {shown(observables)}")
    names = [observables] if isinstance(observables, str) else observables
    times = [] if t is None else parse_times("t", t)
    seconds = in_seconds(channel.quantities | {"t": times})
    sampling = Sampling(seed, runs, precision, whole("max_entries", max_entries, 1, 10**18))
    execution = Execution(threads=whole("threads", threads, 1, MAX_THREADS))
    asked = [time.value for time in times]
    solution = find_solution(channel, names, asked, method, sampling, execution, n_max, m_max)
    solution = weigh_data(channel, solution, sampling, execution, n_max, m_max)
    for warning in solution.warnings:
        warnings.warn(warning, BlockageWarning, stacklevel=2)
    return solution_dataset(channel, solution, seconds)
