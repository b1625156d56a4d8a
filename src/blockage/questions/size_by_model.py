"""Sizing by the model, whose gaps are independent draws from a law or from a record.

The search is the secant method on the logarithm of the hazard, with bisection as a safeguard. That
logarithm is concave, so a secant through two safe trials points at a safe one, and the search can
stay where blockage is rare and solvers are quick.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Status
from blockage.methods.core.request import Request, requests_for
from blockage.methods.core.table import METHODS
from blockage.methods.sampling.settings import DEFAULT_PRECISION, Sampling
from blockage.methods.selection import auto
from blockage.model.channel import Channel
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.errors import InputError
from blockage.model.parameters import MAX_CHANNELS, MAX_N
from blockage.numerics.gap_statistics import from_scale, to_scale
from blockage.questions.size_answer import SOUGHT, NoAnswer, Size, Sizing, Target
from blockage.questions.solution import Solution
from blockage.questions.solving import find_solution, offered_rate, weigh_data

# A trial is solved to each of these precisions in turn, within the budget of entries beside it,
# until it is clear on which side of the goal it lies.
_ROUGH_STEPS = ((0.08, 3 * 10**7), (0.04, 10**8), (0.025, 2 * 10**8))
_ROUGH_PRECISION = _ROUGH_STEPS[0][0]
# A trial within this many errors of the risk may lie on either side.
_DOUBT = 4
_MOST_TRIALS = 200
_QUICK_SECONDS = 0.1  # nobody notices a trial that is this quick
# A search stops within this share of the goal. Five more digits take a trial or two more, which
# is worth it only if they are quick.
_TOLERANCE, _FINE_TOLERANCE = 1e-4, 1e-9
# A search for a count starts this many standard deviations of the count inside on the safe side.
_HEADROOM = 5
# A count needs only a coarse precision, since one more channel or one more place changes the chance
# by far more than 2%. Measured gaps leave more than that in doubt anyway.
_COARSE_PRECISION, _PRECISION_FOR_N = 0.025, 0.018
# Sampling cannot tell a larger chance from 1.
_HIGHEST_RISK = 0.99
# Where the risk need not rise with the rate, it is also tried at these multiples of the answer.
_OTHER_MULTIPLES = (0.85, 0.7, 0.58, 0.45, 0.3, 1.2, 1.45, 2)
_TRIALS = 5  # in a typical search


class Case(NamedTuple):
    channel: Channel
    at: float | None

    def request(self, name: str, sampling: Sampling) -> Request:
        times = () if self.at is None else (self.at,)
        return requests_for(self.channel, [name], times, None, None, sampling)[0]


class Trial(NamedTuple):
    case: Case
    solution: Solution
    value: float
    error: float

    def is_close_to(self, risk: float, errors: float = _DOUBT) -> bool:
        return not abs(self.value - risk) >= errors * self.error


class Found(NamedTuple):
    trial: Trial
    error: float  # of the count, rate or time that was found
    warnings: list[str]


def _trial(target: Target, case: Case, sampling: Sampling) -> Trial:
    name, times = target.observable, [] if case.at is None else [case.at]
    # A computed value needs no finer trial, so it is kept under None, not how it was asked for.
    solution = (
        target.solved.get((case, None))
        or target.solved.get((case, (target.method, sampling)))
        or find_solution(case.channel, [name], times, target.method, sampling, target.execution)
    )
    method, found = solution.answers[name]
    value, error = found.value.item(), found.error.item()
    is_final = not METHODS[method].sampled and error <= value * target.sampling.target / 10
    target.solved[case, None if is_final else (target.method, sampling)] = solution
    return Trial(case, solution, value, error)


def _work(target: Target, case: Case, sampling: Sampling) -> tuple[str, Request]:
    request = replace(case.request(target.observable, sampling), is_hurried=True)
    return auto.first_work(target.method, request)


def _full_trial(target: Target, case: Case) -> Trial:
    trial, name, channel = _trial(target, case, target.sampling), target.observable, case.channel
    found = trial.solution.answers[name].estimate
    place = f"N = {channel.N}, rate = {channel.entries.rate:.4g}, tau = {channel.tau:.4g}"
    if math.isnan(trial.value):
        raise NoAnswer(f"{name} is not available at {place}: {found.note}", found.status)
    if found.status != Status.OK and trial.error > target.risk and trial.is_close_to(target.risk):
        raise NoAnswer(
            f"the {'risk' if target.is_risk else 'share'} is too small to tell at {place}, where "
            f"{name} = {trial.value:.2g} ± {trial.error:.2g}: {found.note}",
            found.status,
        )
    return trial


def _decided_trial(target: Target, case: Case, errors: float = _DOUBT) -> Trial:
    """Sample more only while it is in doubt which side of the goal the case lies on."""
    method, request = _work(target, case, target.sampling)
    if not (METHODS[method].sampled or target.rough):
        # The answer will be computed, and coarse lattices lead to it sooner than samples do.
        coarse = Sampling(precision=target.sampling.target)
        trial = _trial(replace(target, method=method), case, coarse)
        if (case, None) in target.solved or not trial.is_close_to(target.risk, errors):
            return trial
    reached = math.inf  # the relative error so far
    for precision, entries in () if target.sampling.runs else _ROUGH_STEPS:
        if not 1.5 * target.sampling.target < precision < reached:
            continue
        budget = min(target.sampling.max_entries, entries)
        rough = Sampling(target.sampling.seed, None, precision, budget)
        # A finer request may go to another algorithm, and so be quicker than a rough one.
        seconds = dispatch.cost(*_work(target, case, rough))
        if seconds <= _QUICK_SECONDS or seconds <= dispatch.cost(method, request):
            trial = _trial(target, case, rough)
            reached = trial.error / trial.value if trial.value > 0 else math.inf
            if (target.rough and reached < 0.5) or not trial.is_close_to(target.risk, errors):
                return trial
    return _full_trial(target, case)


def _excess(chance: float, risk: float) -> float:
    """The logarithm of the hazard over that of the risk; infinite at a chance of 0 or 1."""
    if not 0 < chance < 1:
        return math.copysign(math.inf, chance - risk)
    return math.log(-math.log1p(-chance)) - math.log(-math.log1p(-risk))


def _slope(trials: dict[float, Trial], place: float) -> float | None:
    """That of the hazard's logarithm, from one trial to the nearest that differs beyond noise."""
    here = trials[place]
    for other in sorted(trials, key=lambda other: abs(other - place)):
        there = trials[other]
        is_distinct = abs(there.value - here.value) > _DOUBT * (there.error + here.error)
        if is_distinct and 0 < here.value < 1 and 0 < there.value < 1:
            return _excess(there.value, here.value) / (other - place) or None
    return None


def _secant(trials: dict[float, Trial], goal: float, expected_slope: float = math.nan) -> float:
    """Where the line through the trial that is nearest to the goal meets it; NaN if unknown."""
    place = min(reversed(trials), key=lambda place: abs(_excess(trials[place].value, goal)))
    return place - _excess(trials[place].value, goal) / (_slope(trials, place) or expected_slope)


def _smallest_count(
    target: Target, name: str, case: Callable[[int], Case], start: int, step: int
) -> Found:
    """The least N or number of channels within the risk, from a guess and a first step."""
    least, most = limits = {"N": (2, MAX_N), "channels": (1, MAX_CHANNELS)}[name]
    trials: dict[float, Trial] = {}
    unsafe, safe = least - 1, most + 1
    count, last_width = min(max(start, least), most), math.inf
    while safe - unsafe > 1:
        trials[count] = _decided_trial(replace(target, rough=True), case(count))
        unsafe, safe = _bracket(target, case, trials, limits)
        if unsafe == most:
            raise NoAnswer(
                f"even {name} = {most:,}, which is the limit, gives {target.observable} = "
                f"{trials[most].value:.3g} ± {trials[most].error:.1g}"
            )
        guess = _secant(trials, target.risk)
        if unsafe not in trials or safe not in trials:
            # Noise can flatten the secant, so it is followed only as far as a step that doubles.
            far = safe - step if safe in trials else unsafe + step
            guess, step = guess if min(far, count) <= guess <= max(far, count) else far, 2 * step
        elif not unsafe < guess < safe or (2 * (safe - unsafe) > last_width and len(trials) % 2):
            guess = (unsafe + safe) / 2
        last_width = safe - unsafe
        count = min(max(math.ceil(guess), unsafe + 1), safe - 1)
    doubtful = [n for n in (unsafe, safe) if n in trials and trials[n].is_close_to(target.risk)]
    warnings = [
        f"at {name} = {n}, {target.observable} = {trials[n].value:.4g} ± {trials[n].error:.1g} "
        "is too close to the goal to be sure of its side; a finer precision may settle it"
        for n in doubtful
    ]
    # Where one more changes the chance by less than its error, several counts are in doubt.
    errors = [max(_shift(trials, n, trials[n].error) or 1, 1) for n in doubtful]
    final = trials[safe] if target.rough else _full_trial(target, case(safe))
    final = final if final.value <= target.risk else trials[safe]
    return Found(final, max(errors, default=0), warnings)


def _bracket(
    target: Target, case: Callable[[int], Case], trials: dict[float, Trial], limits: tuple[int, int]
) -> tuple[int, int]:
    """The least count that is safe so far, and before it the largest that is not.

    Rough trials guide the search. Only once two are neighbours is each made sure of its side.
    """
    while True:
        safe = int(
            min((n for n in trials if trials[n].value <= target.risk), default=limits[1] + 1)
        )
        unsafe = int(max((n for n in trials if n < safe), default=limits[0] - 1))
        if safe - unsafe > 1:
            return unsafe, safe
        for n in filter(trials.__contains__, (safe, unsafe)):
            trials[n] = _decided_trial(target, case(n))
            if (trials[n].value <= target.risk) != (n == safe):
                break
        else:
            return unsafe, safe


def _shift(trials: dict[float, Trial], place: float, change: float) -> float | None:
    """How far from a trial its value rises by so much, if the other trials tell."""
    value, slope = trials[place].value, _slope(trials, place)
    return slope and abs(_excess(value + change, value) / slope)


def _largest_number(
    target: Target,
    name: str,
    case: Callable[[float], Case],
    start: float,
    slope: float,
    most: float = math.inf,
) -> Found:
    """The largest value within the risk, from a guess, and the power by which the hazard grows.

    Trials are placed by ln(value / start).
    """
    risk, trials = target.risk, dict[float, Trial]()
    is_quick = dispatch.cost(*_work(target, case(start), target.sampling)) < _QUICK_SECONDS
    tolerance = _FINE_TOLERANCE if is_quick else _TOLERANCE

    def value_at(place: float) -> float:
        return min(float(f"{start * math.exp(place):.13g}"), most)

    place, safe, unsafe, stride, last_width = 0.0, -math.inf, math.inf, 3 / slope, math.inf
    for number in range(_MOST_TRIALS):
        trial = trials[place] = _decided_trial(target, case(value_at(place)), errors=6)
        # A value must be under the risk by two errors, and the search ends within four.
        blur = max(trial.error, tolerance * min(risk, 1 - risk) / _DOUBT)
        is_safe = trial.value + (0 if target.rough else 2 * trial.error) <= risk
        safe, unsafe = (place, unsafe) if is_safe else (safe, place)
        if target.rough and abs(_excess(trial.value, risk)) < _ROUGH_PRECISION:
            return Found(trial, math.nan, [])
        if is_safe and risk - trial.value < _DOUBT * blur:
            # The error needs the slope here, and so another trial nearby if there is none yet.
            for reach in (2**doublings / slope for doublings in range(6)):
                near = {at: one for at, one in trials.items() if abs(at - place) <= reach}
                if error := _shift(near, place, risk - trial.value + blur):
                    break
                trials[place - reach] = _decided_trial(target, case(value_at(place - reach)))
            return Found(trial, value_at(place) * (error or 1), [])
        # Gaps on a grid make the chance jump past the goal, and then the bracket closes instead.
        if unsafe - safe < (1e-3 if target.rough else min(blur / risk / 10, 1e-5)):
            return Found(trials[safe], value_at(safe) * (unsafe - safe), [])
        if is_safe and value_at(place) >= most:
            raise NoAnswer(f"every {name} keeps {target.words}: it is at most {trial.value:.3g}")
        aim = risk - min(blur + 2 * trial.error, 3 * target.sampling.target * risk, risk / 2)
        guess = _secant(trials, aim, slope)
        if math.isinf(unsafe - safe):
            far = place + stride if is_safe else place - stride
            place = guess if min(far, place) < guess < max(far, place) else far
            stride = min(1.5 * stride, 14)
        else:
            is_slow = 2 * (unsafe - safe) > last_width and number % 4 == 3
            place = guess if safe < guess < unsafe and not is_slow else (safe + unsafe) / 2
            last_width = unsafe - safe
        if abs(place) > 200:
            break
    raise NoAnswer(f"no {name} keeps {target.words}")


def cost_by_model(target: Target, law: GapLaw, known: dict[str, Any], sought: str) -> float:
    """Rough seconds, from the cost of the first trial. Nothing is solved."""
    # The first time to be tried is not known without solving, so a late one stands for it.
    start = 100 * known["tau"] if sought == "t" else _first_guess(target, law, known, sought)[0]
    sampling = _with_precision(target, law, known, sought).sampling
    return _TRIALS * dispatch.cost(
        *_work(target, _case(target, law, known | {sought: start}), sampling)
    )


def size_by_model(
    target: Target, law: GapLaw, known: dict[str, Any], sought: str, drift: float = 0.0
) -> Sizing:
    """With measured gaps, the interval allows for a rate that is off by the factor exp(±drift)."""
    target, name = _with_precision(target, law, known, sought), target.observable
    trial, error, warnings = _search(target, law, known, sought)
    channel, solution, found = trial.case.channel, trial.solution, _values(trial.case)
    found |= {name: trial.value, f"{name}_error": trial.error, "method": solution.method}
    if channel.sources < math.inf and not target.is_risk:
        found["offered_rate"] = offered_rate(channel, target.sampling, target.execution)
    if isinstance(law, Empirical) and not target.rough:
        solution = weigh_data(channel, solution, target.sampling, target.execution)
        low, high = (end.item() for end in solution.intervals[name])
        ends = _interval(target, law, known | {sought: found[sought]}, sought, (low, high), drift)
        found |= {f"{name}_low": low, f"{name}_high": high}
        found |= {f"{sought}_low": ends[0], f"{sought}_high": ends[1]}
        if ends[0] < ends[1]:  # the interval says already that a neighbour may do
            warnings = []
    if sought == "rate" and not target.rough:
        warnings = _check_other_rates(target, trial.case)
    method, last = solution.answers[name]
    last = dispatch.named(method, trial.case.request(name, target.sampling), {name: last})[name]
    estimate, warnings = last.with_values(found[sought], error), [*solution.warnings, *warnings]
    return Sizing(Size(**found), sought, warnings, estimate, solution.replay)


def _with_precision(target: Target, law: GapLaw, known: dict[str, Any], sought: str) -> Target:
    """Unless the user has chosen one, it is coarser than `solve`'s where that only saves time."""
    is_measured, is_plain = isinstance(law, Empirical), known.keys() <= {"N", "rate", "tau"}
    if target.sampling.runs or target.sampling.precision:
        return target
    precision = DEFAULT_PRECISION if is_measured or not is_plain else None
    if sought == "channels" or (sought == "N" and is_measured):
        precision = _COARSE_PRECISION
    elif sought == "N" and not (is_plain and law.is_poisson):
        precision = _PRECISION_FOR_N
    return replace(target, sampling=replace(target.sampling, precision=precision))


def _case(target: Target, law: GapLaw, values: dict[str, Any]) -> Case:
    values = dict(values)
    at = values.pop("t", target.at)
    return Case(Channel(entries=law.at_rate(values.pop("rate")), **values), at)


def _values(case: Case) -> dict[str, Any]:
    channel, at = case
    sized = channel.N, channel.entries.rate, channel.tau, channel.channels, at
    return dict(zip(SOUGHT, sized, strict=True))


def _search(target: Target, law: GapLaw, known: dict[str, Any], sought: str) -> Found:
    """It starts from `known[sought]` if that is there."""

    def case(value: float) -> Case:
        return _case(target, law, known | {sought: value})

    if sought == "t":
        start = known.get("t") or _first_time(target, case(1).channel)
        return _largest_number(target, "time", case, start, 1, known["tau"] * 1e90)
    start, step = _first_guess(target, law, known, sought)
    start, most = known.get(sought, start), math.inf
    if sought in ("N", "channels"):
        return _smallest_count(target, sought, case, int(start), int(step))
    if sought == "tau" and target.at:
        # Once a fixed stay is the whole time nothing leaves, so a longer one changes nothing.
        most = target.at * (2 if known.get("transit", "fixed") == "fixed" else 1e12)
    return _largest_number(target, sought, case, start, 1 / step, most)


def _first_guess(
    target: Target, law: GapLaw, known: dict[str, Any], sought: str
) -> tuple[float, float]:
    """Where to start, and a step that changes the hazard markedly: for a rate or τ, in its log."""
    # A first channel checks the other parameters, and tells how many are inside at a peak.
    any_value = (
        2 if sought in ("N", "channels") else 1 / known["rate" if sought == "tau" else "tau"]
    )
    probe = _case(target, law, known | {sought: any_value}).channel
    spread, typical_gap = _spread_and_size(probe.entries)
    at, peak_rate = target.at or math.inf, probe.peak_factor / typical_gap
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


def _check_other_rates(target: Target, found: Case) -> list[str]:
    """Regular gaps can fall in and out of step with another clock, so more may block less."""
    channel, law = found.channel, found.channel.entries
    has_two_clocks = channel.counter_rate or channel.schedule or channel.reopens
    if not (has_two_clocks and _spread_and_size(law)[0] < 0.5):
        return []
    findings: dict[str, str] = {}  # the first example of each
    for multiple in _OTHER_MULTIPLES:
        rate = float(f"{multiple * law.rate:.3g}")
        try:
            case = Case(replace(channel, entries=law.at_rate(rate)), found.at)
            trial = _decided_trial(replace(target, rough=True), case)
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
    target: Target,
    law: GapLaw,
    found: dict[str, Any],
    sought: str,
    interval: tuple[float, float],
    drift: float,
) -> list[float]:
    """Where the search would end if the observable were at either end of its interval."""
    lowest, highest, risk = to_scale(target.observable, np.array([*interval, target.risk]))
    if not math.isfinite(highest - lowest):
        return [math.nan, math.nan]
    ends = [found[sought]]
    for side in (-1, 1):
        goal = from_scale(target.observable, np.array(risk - side * (highest - lowest) / 2)).item()
        rough, factor = (
            replace(target, risk=min(goal, _HIGHEST_RISK), rough=True),
            math.exp(side * drift),
        )
        try:
            case = _search(rough, law, found | {"rate": found["rate"] * factor}, sought).trial.case
        except InputError:
            return [math.nan, math.nan]
        ends.append((_values(case) | {"rate": case.channel.entries.rate / factor})[sought])
    return [min(ends), max(ends)]
