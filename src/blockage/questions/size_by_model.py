"""Sizing by the model, whose gaps are independent draws from a law or from a record."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from blockage.methods.sampling.settings import DEFAULT_PRECISION, Sampling
from blockage.methods.selection.thresholds import HURRIED_PRECISION
from blockage.model.channel import Channel
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.errors import InputError
from blockage.model.parameters import MAX_CHANNELS, MAX_N
from blockage.numerics.interval_scale import from_scale, to_scale
from blockage.questions.size_answer import Size, Sizing
from blockage.questions.size_search import (
    Case,
    Target,
    Trial,
    decided_trial,
    largest_number,
    smallest_count,
)
from blockage.questions.solving import find_solution, weigh_data

# The search starts this many standard deviations of the count inside away from the limit.
_HEADROOM = 5
# One more channel changes the chance by more than this, and measured gaps leave more open.
_COARSE_PRECISION = 0.025
# Sampling cannot tell a larger chance from 1.
_HIGHEST_RISK = 0.99
# Where the risk need not rise with the rate, it is also tried at these multiples of the answer.
_OTHER_MULTIPLES = (0.85, 0.7, 0.58, 0.45, 0.3, 1.2, 1.45, 2)


def size_by_model(target: Target, law: GapLaw, known: dict[str, Any], sought: str) -> Sizing:
    if not (target.sampling.runs or target.sampling.precision):
        precision = _default_precision(law, known, sought)
        target = replace(target, sampling=replace(target.sampling, precision=precision))
    trial, warnings = _search(target, law, known, sought)
    (channel, at), name = trial.case, target.observable
    solution = weigh_data(channel, trial.solution, target.sampling, target.execution)
    found: dict[str, Any] = {"N": channel.N, "rate": channel.entries.rate, "tau": channel.tau}
    found |= {"channels": channel.channels, "t": at, "method": solution.method}
    found |= {name: trial.value, f"{name}_error": trial.error}
    settled = known | {sought: found[sought]}
    if isinstance(channel.entries, Empirical):
        low, high = (end.item() for end in solution.intervals[name])
        ends = _interval(target, law, settled, sought, low, high)
        found |= {f"{name}_low": low, f"{name}_high": high}
        found |= {f"{sought}_low": ends[0], f"{sought}_high": ends[1]}
        if ends[0] < ends[1]:  # the interval says already that the neighbours may do
            warnings = []
    warnings += _check_other_values(target, law, settled, sought)
    return Sizing(Size(**found), sought, [*solution.warnings, *warnings], solution.replay)


def _default_precision(law: GapLaw, known: dict[str, Any], sought: str) -> float | None:
    """Coarser than that of `solve` where finer sampling would only take time."""
    is_measured = isinstance(law, Empirical)
    if sought == "channels" or (sought == "N" and is_measured):
        return _COARSE_PRECISION
    is_plain = not known.keys() - {"N", "rate", "tau"}
    if sought == "N" and not (is_plain and law.is_poisson):
        return HURRIED_PRECISION
    return DEFAULT_PRECISION if is_measured or not is_plain else None


def _case(target: Target, law: GapLaw, values: dict[str, Any]) -> Case:
    values = dict(values)
    at = values.pop("t", target.at)
    return Case(Channel(entries=law.at_rate(values.pop("rate")), **values), at)


def _search(
    target: Target, law: GapLaw, known: dict[str, Any], sought: str
) -> tuple[Trial, list[str]]:
    """It starts from `known[sought]` if that is there, and else from where blockage is rare."""

    def case(value: float) -> Case:
        return _case(target, law, known | {sought: value})

    # A first channel checks the rest, and tells how many are inside at a peak.
    if sought in ("rate", "tau"):
        probe = case(1 / known["tau" if sought == "rate" else "rate"]).channel
    else:
        probe = case(2 if sought == "N" else 1).channel
    if sought == "t":
        start = known.get("t") or _first_time(target, probe)
        return largest_number(target, "time", case, start, 0.4, probe.tau * 1e90), []
    spread, typical_gap = _spread_and_size(probe.entries)
    peak, at = probe.peak_factor, target.at or math.inf
    load = peak * min(probe.tau, at) / typical_gap / probe.channels
    # A share refused is seldom tiny, and sampling is quickest where it is large.
    headroom: float = _HEADROOM if target.is_risk else 1
    if sought == "N":
        free = 1 / (1 + load / probe.sources)  # the share of the sources that is outside
        load *= free
        deviation = spread * math.sqrt(load * free)
        if probe.changed and load > _HEADROOM**2:
            # Near the answer the count is about normal, and trials far from it would be slow.
            mixed = (probe.transit != "fixed") / 2
            burstiness = (spread**2 - 1) * (1 - mixed) / probe.channels
            deviation = math.sqrt(load * free * (1 + free * burstiness))
            chances = max(at / probe.tau, 1) if target.is_risk else 1 / load
            headroom = math.sqrt(2 * math.log(max(chances / target.risk, 2)))
        start = known.get("N", int(min(2 + load + headroom * deviation, probe.sources + 1, MAX_N)))
        stride = int(1 + min(deviation / 2, MAX_N))
        return smallest_count(target, "N", case, start, stride, (2, MAX_N))
    deviation = spread * math.sqrt(probe.N)
    safe_load = max(probe.N / 4, probe.N - headroom * deviation)
    if sought == "channels":
        start = known.get("channels", math.ceil(min(load / safe_load, MAX_CHANNELS)))
        return smallest_count(target, sought, case, start, 1 + start // 4, (1, MAX_CHANNELS))
    if probe.counter_rate:
        safe_load = min(safe_load, 1)
    step = min(0.4, deviation / probe.N / 2) if not probe.counter_rate else 0.4
    if sought == "rate":
        start = known.get("rate", probe.entries.rate * safe_load / load)
        return largest_number(target, "rate", case, start, step), []
    start = known.get("tau", min(safe_load * typical_gap * probe.channels / peak, at))
    # Once a fixed stay is the whole time nothing leaves, so a longer one changes nothing.
    most = at * (2 if probe.transit == "fixed" else 1e12)
    return largest_number(target, "tau", case, start, step, most), []


def _spread_and_size(law: GapLaw) -> tuple[float, float]:
    """The gaps' standard deviation over their mean, and that mean, both without the far tail."""
    gaps = law.quantile((np.arange(1000) + 0.5) / 1000)
    mean = float(gaps.mean()) or law.mean
    return max(float(np.std(gaps / mean)), 1e-3), law.mean if law.mean < 2 * mean else mean


def _first_time(target: Target, channel: Channel) -> float:
    """Where an exponential blocking time would reach the risk."""
    if channel.reopens:
        raise InputError("to find when a channel first blocks, leave out reopen_after")
    if not channel.can_block:
        raise InputError("this channel never blocks, so the risk is never reached")
    rough = Sampling(target.sampling.seed, precision=0.08, max_entries=3 * 10**7)
    answers = find_solution(channel, ["mean_time"], [], "auto", rough, target.execution).answers
    guess = -float(answers["mean_time"].estimate.value) * math.log1p(-target.risk)
    return min(guess, channel.tau * 1e90) + channel.tau if guess > 0 else channel.tau


def _check_other_values(
    target: Target, law: GapLaw, found: dict[str, Any], sought: str
) -> list[str]:
    """Regular gaps can fall in and out of step with another clock, so more may block less."""
    channel = _case(target, law, found).channel
    has_two_clocks = channel.counter_rate or channel.schedule or channel.reopens
    is_regular = _spread_and_size(channel.entries)[0] < 0.5
    if sought != "rate" or not (has_two_clocks and is_regular):
        return []
    findings: dict[str, str] = {}  # the first example of each
    for multiple in _OTHER_MULTIPLES:
        rate = float(f"{multiple * found['rate']:.3g}")
        try:
            case = _case(target, law, found | {"rate": rate})
            trial = decided_trial(replace(target, rough=True), case)
        except InputError:
            continue
        if not trial.is_close_to(target.risk) and (trial.value > target.risk) == (multiple < 1):
            claim = "a lower rate is not safe" if multiple < 1 else "a higher rate is safe too"
            findings.setdefault(claim, f"{claim} ({rate:g} gives {trial.value:.2g})")
    if not findings:
        return []
    return [
        f"{target.observable} does not rise steadily with the rate, since the gaps are so regular: "
        f"{' and '.join(findings.values())}. The rate found is one crossing of several; use solve "
        "or a study over the rates that you may have"
    ]


def _interval(
    target: Target, law: GapLaw, found: dict[str, Any], sought: str, low: float, high: float
) -> list[float]:
    """Where the search would end if the observable were at either end of its interval."""
    lowest, highest, risk = to_scale(target.observable, np.array([low, high, target.risk]))
    if not math.isfinite(highest - lowest):
        return [math.nan, math.nan]
    goals = from_scale(target.observable, risk + np.array([-0.5, 0.5]) * (highest - lowest))
    ends = []
    for shifted in goals.tolist():
        try:
            rough = replace(target, risk=min(shifted, _HIGHEST_RISK), rough=True)
            channel, at = _search(rough, law, found, sought)[0].case
        except InputError:
            return [math.nan, math.nan]
        ends.append({"rate": channel.entries.rate, "t": at}.get(sought) or getattr(channel, sought))
    return [min(*ends, found[sought]), max(*ends, found[sought])]
