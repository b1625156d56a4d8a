"""The inverse question: what keeps the chance of blocking by a time under a risk?"""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from blockage.methods.sampling.settings import (
    DEFAULT_MAX_ENTRIES,
    DEFAULT_PRECISION,
    Execution,
    Sampling,
)
from blockage.model.channel import Channel
from blockage.model.checks import whole
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.exponential import Exponential
from blockage.model.distributions.from_scipy import as_law
from blockage.model.errors import BlockageWarning, InputError, unknown
from blockage.model.parameters import MAX_CHANNELS, MAX_N, OPTIONAL, PARAMETERS
from blockage.model.quantities import Quantity, in_seconds, parse_time
from blockage.numerics.interval_scale import from_scale, to_scale
from blockage.questions.replaying import Replay
from blockage.questions.size_search import Target, Trial, largest_number, smallest_count
from blockage.questions.solving import MAX_THREADS, weigh_data
from blockage.records.occupancy import fullest_window

_SIZED = ("N", "rate", "tau")
# The search starts this many standard deviations of the count inside away from the limit.
_HEADROOM = 5
# One more channel changes the chance by more than this, and measured gaps leave more open.
_COARSE_PRECISION = 0.025
# Sampling cannot tell a larger chance from 1.
_HIGHEST_RISK = 0.99


@dataclass(frozen=True)
class Size:
    """A channel within the risk, as `size` finds it. With units it is in seconds.

    Attributes
    ----------
    N : int
        The count that blocks, so N − 1 are allowed inside.
    rate, tau : float
        The rate of the law, and the stay.
    blocked, blocked_error : float
        The chance of blocking by the time asked, and the solver's error.
    method : str
        The method that gave it.
    channels : int
        The channels side by side.
    fullest : int or None
        With measured gaps, the most events that the record itself has within τ.
    blocked_low, blocked_high : float or None
        With measured gaps, the 95% interval of `blocked`; NaN if it is unknown.
    N_low, N_high, channels_low, channels_high : int or None
        The same for N or `channels`, if that is what was found.
    rate_low, rate_high, tau_low, tau_high : float or None
        The same for the rate or τ.

    Examples
    --------
    >>> import blockage
    >>> found = blockage.size(risk=0.01, at=60, rate=3, tau=1)
    >>> found.N, round(found.blocked, 4)
    (13, 0.0075)
    """

    N: int
    rate: float
    tau: float
    blocked: float
    blocked_error: float
    method: str
    channels: int = 1
    fullest: int | None = None
    blocked_low: float | None = None
    blocked_high: float | None = None
    N_low: float | None = None
    N_high: float | None = None
    rate_low: float | None = None
    rate_high: float | None = None
    tau_low: float | None = None
    tau_high: float | None = None
    channels_low: float | None = None
    channels_high: float | None = None


class Sizing(NamedTuple):
    size: Size
    sought: str
    replay: Replay | None
    warnings: list[str]


def find_size(target: Target, law: GapLaw, given: dict[str, Any]) -> Sizing:
    """`given` holds checked parameters as plain numbers, and None for what is left out."""
    known = {name: value for name, value in given.items() if value is not None}
    if known.get("counter_rate") and not {"rate", "tau"} <= known.keys():
        known.setdefault("N", MAX_N)
    missing = [name for name in _SIZED if name not in known]
    if len(missing) > 1 or (not missing and "channels" in known):
        raise InputError(
            "give exactly two of N, rate and tau to find the third, or all three to find channels"
        )
    sought = missing[0] if missing else "channels"
    if not (target.sampling.runs or target.sampling.precision):
        precision = _default_precision(law, known, sought)
        target = replace(target, sampling=replace(target.sampling, precision=precision))
    trial, search_warnings = _search(target, law, known, sought)
    channel, sampling = trial.channel, target.sampling
    solution = weigh_data(channel, trial.solution, sampling, target.execution)
    found = Size(
        N=channel.N,
        rate=channel.entries.rate,
        tau=channel.tau,
        blocked=trial.blocked,
        blocked_error=trial.error,
        method=solution.method,
        channels=channel.channels,
    )
    if isinstance(channel.entries, Empirical):
        low, high = (float(end[0]) for end in solution.intervals["blocked"])
        ends = _interval(target, law, known | {sought: getattr(found, sought)}, sought, low, high)
        extra: dict[str, Any] = {f"{sought}_low": ends[0], f"{sought}_high": ends[1]}
        if not channel.entries.is_sorted:
            extra["fullest"] = fullest_window(channel.entries.sequence, channel.tau).events
        if ends[0] < ends[1]:  # the interval says already that the neighbours may do
            search_warnings = []
        found = replace(found, blocked_low=low, blocked_high=high, **extra)
    return Sizing(found, sought, solution.replay, [*solution.warnings, *search_warnings])


def _default_precision(law: GapLaw, known: dict[str, Any], sought: str) -> float | None:
    """Coarser than that of `solve` where finer sampling would only take time."""
    is_measured = isinstance(law, Empirical)
    if sought == "channels" or (sought == "N" and is_measured):
        return _COARSE_PRECISION
    return DEFAULT_PRECISION if is_measured or known.keys() - set(_SIZED) else None


def _search(
    target: Target, law: GapLaw, known: dict[str, Any], sought: str
) -> tuple[Trial, list[str]]:
    """It starts from `known[sought]` if that is there, and else from where blockage is rare."""

    def channel(value: float) -> Channel:
        values: dict[str, Any] = known | {sought: value}
        return Channel(entries=law.at_rate(values.pop("rate")), **values)

    # A first channel checks the rest, and tells how many are inside at a peak.
    if sought in ("rate", "tau"):
        probe = channel(1 / known["tau" if sought == "rate" else "rate"])
    else:
        probe = channel(2 if sought == "N" else 1)
    spread, typical_gap = _spread_and_size(probe.entries)
    peak = probe.peak_factor
    load = peak * min(probe.tau, target.at) / typical_gap / probe.channels
    if sought == "N":
        deviation = spread * math.sqrt(load)
        start = known.get("N", int(min(2 + load + _HEADROOM * deviation, MAX_N)))
        return smallest_count(
            target, "N", channel, start, int(1 + min(deviation / 2, MAX_N)), (2, MAX_N)
        )
    deviation = spread * math.sqrt(probe.N)
    safe_load = max(probe.N / 4, probe.N - _HEADROOM * deviation)
    if sought == "channels":
        start = known.get("channels", math.ceil(min(load / safe_load, MAX_CHANNELS)))
        return smallest_count(target, sought, channel, start, 1 + start // 4, (1, MAX_CHANNELS))
    if probe.counter_rate:
        safe_load = min(safe_load, 1)
    step = min(0.4, deviation / probe.N / 2) if not probe.counter_rate else 0.4
    if sought == "rate":
        start = known.get("rate", probe.entries.rate * safe_load / load)
        return largest_number(target, "rate", channel, start, step), []
    start = known.get("tau", min(safe_load * typical_gap * probe.channels / peak, target.at))
    # Once a fixed stay is the whole time nothing leaves, so a longer one changes nothing.
    most = target.at * (2 if probe.transit == "fixed" else 1e12)
    return largest_number(target, "tau", channel, start, step, most), []


def _spread_and_size(law: GapLaw) -> tuple[float, float]:
    """The gaps' standard deviation over their mean, and that mean, both without the far tail."""
    gaps = law.quantile((np.arange(1000) + 0.5) / 1000)
    mean = float(gaps.mean()) or law.mean
    return max(float(np.std(gaps / mean)), 1e-3), law.mean if law.mean < 2 * mean else mean


def _interval(
    target: Target, law: GapLaw, found: dict[str, Any], sought: str, low: float, high: float
) -> list[float]:
    """Where the search would end if `blocked` were at either end of its interval."""
    lowest, highest, risk = to_scale("blocked", np.array([low, high, target.risk]))
    if not math.isfinite(highest - lowest):
        return [math.nan, math.nan]
    ends = []
    for shifted in from_scale(
        "blocked", risk + np.array([-0.5, 0.5]) * (highest - lowest)
    ).tolist():
        try:
            channel = _search(
                replace(target, risk=min(shifted, _HIGHEST_RISK), rough=True), law, found, sought
            )[0].channel
        except InputError:
            return [math.nan, math.nan]
        ends.append(channel.entries.rate if sought == "rate" else getattr(channel, sought))
    return [min(*ends, found[sought]), max(*ends, found[sought])]


def size(
    risk: float,
    at: Any,
    *,
    N: int | None = None,
    rate: Any = None,
    tau: Any = None,
    entries: Any = None,
    method: str = "auto",
    precision: float | None = None,
    max_entries: float = DEFAULT_MAX_ENTRIES,
    seed: int = 0,
    threads: int = 1,
    **system: Any,
) -> Size:
    """The smallest N, largest rate, longest τ or fewest channels for which blockage is rare enough.

    Give two of `N`, `rate` and `tau` to find the third, or all three to find `channels`.

    Parameters
    ----------
    risk : float
        The largest chance of being blocked by the time `at`.
    at : time
        That time. Times and rates all have units, or none has.
    N : int, optional
        The count inside that blocks.
    rate : rate, optional
        The rate of the law.
    tau : time, optional
        How long a particle stays.
    entries : GapLaw or frozen scipy.stats law, optional
        The law of the gaps, Poisson by default. Its own rate stands in for `rate`, unless both `N`
        and `tau` are given: then the rate is what is found.
    method, precision, max_entries, seed, threads
        As for `solve`.
    **system
        The optional parameters of `Channel`, such as `transit` or `schedule`.

    Returns
    -------
    Size
        The channel that was found, and its chance of blocking.

    Examples
    --------
    >>> import blockage
    >>> blockage.size(risk=0.01, at="10min", rate="100/min", tau="1min").N
    141
    """
    for name in system.keys() - {parameter.name for parameter in OPTIONAL}:
        raise unknown("parameter", name, [*_SIZED, *(parameter.name for parameter in OPTIONAL)])
    law = Exponential(1) if entries is None else as_law(entries)
    if entries is not None and rate is None and (N is None or tau is None):
        rate = law.rate
    typed = {"N": N, "rate": rate, "tau": tau, **system}
    given = {
        name: PARAMETERS[name].parse(value) for name, value in typed.items() if value is not None
    }
    time = parse_time("at", at)
    seconds = in_seconds(
        {name: PARAMETERS[name].quantities(v) for name, v in given.items()} | {"at": [time]}
    )
    sampling = Sampling(seed, None, precision, whole("max_entries", max_entries, 1, 10**18))
    execution = Execution(threads=whole("threads", threads, 1, MAX_THREADS))
    plain = {name: PARAMETERS[name].without_unit(value) for name, value in given.items()}
    target = Target(risk, time.value, method, sampling, execution)
    sizing = find_size(target, law.without_unit(), plain)
    for warning in sizing.warnings:
        warnings.warn(warning, BlockageWarning, stacklevel=2)
    rate, tau = (Quantity(value, seconds) for value in (sizing.size.rate, sizing.size.tau))
    return replace(sizing.size, rate=rate.as_number(-1), tau=tau.as_number(1))
