"""Where a search starts: rough formulas for the answer of `size`."""

import math
from typing import Any

import numpy as np

from blockage.methods.sampling.settings import Sampling
from blockage.model.channel import Channel
from blockage.model.distributions.base import GapLaw
from blockage.model.errors import InputError
from blockage.model.parameters import MAX_CHANNELS, MAX_N
from blockage.questions.size_answer import Target
from blockage.questions.size_search import Case
from blockage.questions.solving import find_solution

# A search for a count starts this many standard deviations of the count inside on the safe side.
_HEADROOM = 5


def first_guess(
    target: Target, law: GapLaw, known: dict[str, Any], sought: str
) -> tuple[float, float]:
    """Where to start, and a step that changes the hazard markedly: for a rate or τ, in its log."""
    # A first channel checks the other parameters, and tells how many are inside at a peak.
    any_value = (
        2 if sought in ("N", "channels") else 1 / known["rate" if sought == "tau" else "tau"]
    )
    probe = Case.of(target, law, known | {sought: any_value}).channel
    spread, typical_gap = spread_and_size(probe.entries)
    # A schedule's peak may come only after the time in question.
    peak = probe.schedule and target.at and probe.schedule.pieces.peak_by(target.at)
    at, peak_rate = target.at or math.inf, (peak or probe.peak_factor) / typical_gap
    load = peak_rate * min(probe.tau, at)
    if sought == "channels":
        safe_load = max(probe.N / 4, probe.N - _HEADROOM * spread * math.sqrt(probe.N))
        count = math.ceil(min(load / safe_load, MAX_CHANNELS))
        return count, 1 + count // 4
    load, peak_rate = load / probe.channels, peak_rate / probe.channels
    if sought == "N":
        return _first_N(target, probe, load, spread)
    # Take the gaps as gamma's of the same spread, so that N − 1 of them have the shape k. At the
    # load ρ (N − 1), the saddle-point hazard of an entry is then (ρ e^(1 − ρ))^k / √(2πk).
    k, log_rho = (probe.N - 1) / spread**2, -np.geomspace(100, 1e-4, 400)
    loads = (probe.N - 1) * np.exp(log_rho)
    entries = at * peak_rate if sought == "tau" else loads * max(at / probe.tau, 1)
    log_hazard = k * (log_rho - np.expm1(log_rho)) - math.log1p(math.tau * k) / 2
    log_hazard += np.log(entries) if target.is_risk else 0
    goal = math.log(-math.log1p(-target.risk))
    safe_load = math.exp(np.interp(goal, log_hazard, np.log(loads)))
    step = 1 / max(np.interp(goal, log_hazard, np.gradient(log_hazard, log_rho)), math.sqrt(k))
    if probe.counter_rate:  # particles meet long before the channel is full
        safe_load, step = min(safe_load, 1), 0.4
    start = probe.entries.rate * safe_load / load if sought == "rate" else safe_load / peak_rate
    return float(min(start, at) if sought == "tau" else start), float(step)


def _first_N(target: Target, probe: Channel, load: float, spread: float) -> tuple[int, int]:
    free = 1 / (1 + load / probe.sources)  # the share of the sources that is outside
    load *= free
    deviation = spread * math.sqrt(load * free)
    # A share refused is seldom tiny, and sampling is quickest where it is large.
    headroom: float = _HEADROOM if target.is_risk else 1
    if probe.changed and load > _HEADROOM**2:
        # Near the answer the count is about normal, and trials far from it would be slow.
        mixed = (probe.transit != "fixed") / 2
        burstiness = (spread**2 - 1) * (1 - mixed) / probe.channels
        deviation = math.sqrt(load * free * (1 + free * burstiness))
        chances = max(target.at / probe.tau, 1) if target.at else 1 / load
        headroom = math.sqrt(2 * math.log(max(chances / target.risk, 2)))
    start = min(2 + load + headroom * deviation, probe.sources + 1, MAX_N)
    return int(start), int(1 + min(deviation / 2, MAX_N))


def spread_and_size(law: GapLaw) -> tuple[float, float]:
    """The gaps' standard deviation over their mean, and that mean, both without the far tail."""
    gaps = law.quantile((np.arange(1000) + 0.5) / 1000)
    mean = float(gaps.mean()) or law.mean
    return max(float(np.std(gaps / mean)), 1e-3), law.mean if law.mean < 2 * mean else mean


def first_time(target: Target, channel: Channel) -> float:
    """Where an exponential blocking time would reach the risk."""
    if channel.reopens:
        raise InputError("to find when a channel first blocks, leave out reopen_after")
    if not channel.can_block:
        raise InputError("this channel never blocks, so the risk is never reached")
    rough = Sampling(target.sampling.seed, precision=0.08, max_entries=3 * 10**7)
    answers = find_solution(channel, ["mean_time"], [], "auto", rough, target.execution).answers
    guess = -float(answers["mean_time"].estimate.value) * math.log1p(-target.risk)
    return min(guess, channel.tau * 1e90) + channel.tau if guess > 0 else channel.tau
