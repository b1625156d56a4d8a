"""Searching for where the chance of blocking, or the share refused, crosses a goal.

The logarithm of the hazard bends downwards as blockage gets rare. So a secant through two safe
trials points at a safe one, and the search can stay where blockage is rare and solvers are quick.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Status
from blockage.methods.core.request import requests_for
from blockage.methods.core.table import AUTO, METHODS, method_name
from blockage.methods.sampling.settings import Execution, SamplesInMemory, Sampling
from blockage.methods.selection import auto
from blockage.model.channel import Channel
from blockage.model.checks import fraction, positive
from blockage.model.errors import InputError
from blockage.questions.solution import Solution
from blockage.questions.solving import find_solution

# A trial is solved to these precisions, within these budgets, until its side is plain.
_ROUGH_STEPS = ((0.08, 3 * 10**7), (0.04, 10**8), (0.025, 2 * 10**8))
_ROUGH_PRECISION = _ROUGH_STEPS[0][0]
# A trial within this many errors of the risk may lie on either side.
_DOUBT = 4
_MOST_TRIALS = 200
_QUICK_SECONDS = 0.1
RECORD = "record"  # the method that answers from a record itself


@dataclass(frozen=True)
class Target:
    """The observable must stay within `risk`: `blocked` by the time `at`, or `refused_share`."""

    observable: str
    risk: float
    at: float | None  # None for the share refused, and if the time is what is sought
    method: str
    sampling: Sampling
    execution: Execution
    rough: bool = False  # rough trials are enough
    solved: dict[tuple["Case", Sampling], Solution] = field(default_factory=dict)
    # A finer trial of a case goes on from the runs of its rougher ones.
    drawn: dict[tuple["Case", str], SamplesInMemory] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "risk", fraction("risk" if self.is_risk else "refused", self.risk))
        if self.at is not None:
            object.__setattr__(self, "at", positive("the time", self.at))
        is_record = str(self.method).strip().lower() == RECORD
        object.__setattr__(self, "method", RECORD if is_record else method_name(self.method))
        if self.method not in (AUTO, RECORD) and METHODS[self.method].kind != "solver":
            raise InputError(
                f"{self.method} does not give {self.observable}, so it cannot size a channel"
            )

    @property
    def is_risk(self) -> bool:
        return self.observable == "blocked"

    @property
    def words(self) -> str:
        return "blocked under the risk" if self.is_risk else "the share refused within the goal"


class Case(NamedTuple):
    channel: Channel
    at: float | None


class Trial(NamedTuple):
    case: Case
    solution: Solution
    value: float
    error: float

    def is_close_to(self, risk: float, errors: float = _DOUBT) -> bool:
        return not abs(self.value - risk) >= errors * self.error


def _trial(target: Target, case: Case, sampling: Sampling) -> Trial:
    name, times = target.observable, [] if case.at is None else [case.at]

    def open_log(stream: object) -> SamplesInMemory:
        return target.drawn.setdefault((case, repr(stream)), SamplesInMemory())

    if (case, sampling) not in target.solved:
        execution = replace(target.execution, open_log=open_log)
        target.solved[case, sampling] = find_solution(
            case.channel, [name], times, target.method, sampling, execution
        )
    solution = target.solved[case, sampling]
    found = solution.answers[name].estimate
    return Trial(case, solution, found.value.item(), found.error.item())


def _seconds(target: Target, case: Case, sampling: Sampling) -> float:
    times = () if case.at is None else (case.at,)
    (request,) = requests_for(case.channel, [target.observable], times, None, None, sampling)
    return dispatch.cost(*auto.first_work(target.method, request))


def full_trial(target: Target, case: Case) -> Trial:
    trial, name, channel = _trial(target, case, target.sampling), target.observable, case.channel
    found = trial.solution.answers[name].estimate
    place = f"N = {channel.N}, rate = {channel.entries.rate:.4g}, tau = {channel.tau:.4g}"
    if math.isnan(trial.value):
        raise InputError(f"{name} is not available at {place}: {found.note}")
    if found.status != Status.OK and trial.error > target.risk and trial.is_close_to(target.risk):
        raise InputError(
            f"the {'risk' if target.is_risk else 'share'} is too small to tell at {place}, where "
            f"{name} = {trial.value:.2g} ± {trial.error:.2g}: {found.note}"
        )
    return trial


def decided_trial(target: Target, case: Case, errors: float = _DOUBT) -> Trial:
    """Sample more only while it is in doubt which side of the goal the case lies on."""
    if target.sampling.runs:
        return full_trial(target, case)
    for precision, entries in _ROUGH_STEPS:
        budget = min(target.sampling.max_entries, entries)
        rough = Sampling(target.sampling.seed, None, precision, budget)
        # A solver may take a quicker route just because more is asked of it.
        if precision > 1.5 * target.sampling.target and _seconds(target, case, rough) <= max(
            _seconds(target, case, target.sampling), _QUICK_SECONDS
        ):
            trial = _trial(target, case, rough)
            is_enough = target.rough and trial.error < trial.value / 2
            if is_enough or not trial.is_close_to(target.risk, errors):
                return trial
    return full_trial(target, case)


def _excess(chance: float, risk: float) -> float:
    """The logarithm of the hazard over that of the risk; infinite at a chance of 0 or 1."""
    with np.errstate(divide="ignore"):
        return float(np.log(np.log1p(-min(chance, 1)) / math.log1p(-risk)))


def _secant(points: list[tuple[float, float]]) -> float | None:
    """Where the line through the two points (place, excess) of least excess in size meets 0."""
    if len(points) < 2:
        return None
    (a, at_a), (b, at_b) = sorted(points, key=lambda point: abs(point[1]))[:2]
    if not math.isfinite(at_a - at_b) or at_a == at_b:
        return None
    return a + (b - a) * at_a / (at_a - at_b)


def smallest_count(
    target: Target,
    name: str,
    case: Callable[[int], Case],
    start: int,
    step: int,
    limits: tuple[int, int],
) -> tuple[Trial, list[str]]:
    """The first count within the risk, from a guess and a step that matters; and warnings."""
    least, most = limits
    trials: dict[int, Trial] = {}
    unsafe, safe = least - 1, most + 1
    count, last_width = min(max(start, least), most), math.inf
    while safe - unsafe > 1:
        trials[count] = decided_trial(replace(target, rough=True), case(count))
        unsafe, safe = _bracket(target, case, trials, limits)
        if unsafe == most:
            raise InputError(
                f"even {name} = {most:,}, which is the limit, gives {target.observable} = "
                f"{trials[most].value:.3g} ± {trials[most].error:.1g}"
            )
        is_bracketed = unsafe in trials and safe in trials
        guess = _secant([(n, _excess(trial.value, target.risk)) for n, trial in trials.items()])
        if is_bracketed and (
            guess is None
            or not unsafe < guess < safe
            or (2 * (safe - unsafe) > last_width and len(trials) % 2)
        ):
            guess = (unsafe + safe) / 2
        elif not is_bracketed:
            # Steps grow, but a secant that noise has flattened must not throw the search far.
            far = safe - step if safe in trials else unsafe + step
            low, high = sorted([far, count])
            guess, step = guess if guess is not None and low <= guess <= high else far, 2 * step
        assert guess is not None
        last_width = safe - unsafe
        count = min(max(math.ceil(guess), unsafe + 1), safe - 1)
    warnings = [
        f"at {name} = {n}, {target.observable} = {trials[n].value:.4g} ± {trials[n].error:.1g} "
        "is too close to the goal to be sure of its side; a finer precision may settle it"
        for n in (unsafe, safe)
        if n in trials and trials[n].is_close_to(target.risk)
    ]
    final = trials[safe] if target.rough else full_trial(target, case(safe))
    return (final if final.value <= target.risk else trials[safe]), warnings


def _bracket(
    target: Target, case: Callable[[int], Case], trials: dict[int, Trial], limits: tuple[int, int]
) -> tuple[int, int]:
    """The least count that is safe so far, and before it the largest that is not.

    Rough trials guide the search. Only once two are neighbours is each made sure of its side.
    """
    while True:
        safe = min((n for n in trials if trials[n].value <= target.risk), default=limits[1] + 1)
        unsafe = max((n for n in trials if n < safe), default=limits[0] - 1)
        if safe - unsafe > 1:
            return unsafe, safe
        for n in filter(trials.__contains__, (safe, unsafe)):
            trials[n] = decided_trial(target, case(n))
            if (trials[n].value <= target.risk) != (n == safe):
                break
        else:
            return unsafe, safe


def largest_number(
    target: Target,
    name: str,
    case: Callable[[float], Case],
    start: float,
    step: float,
    most: float = math.inf,
) -> Trial:
    """The largest value within the risk, from a guess and a step in its logarithm that matters."""
    ends: dict[bool, tuple[float, Trial]] = {}  # by whether they are within the risk
    points: list[tuple[float, float]] = []
    value, last_width = start, math.inf
    for number in range(_MOST_TRIALS):
        trial = decided_trial(target, case(value), errors=6)
        # A sampled value must be under the risk by two errors.
        excess = _excess(trial.value + (0 if target.rough else 2 * trial.error), target.risk)
        if target.rough and abs(excess) < _ROUGH_PRECISION:
            return trial
        tolerance = max(_DOUBT * trial.error, 1e-9 * target.risk)
        if excess <= 0 and target.risk - trial.value < tolerance:
            return trial
        ends[excess <= 0] = value, trial
        # Aim just inside the risk, where the search may end.
        points.append((math.log(value / start), excess + _margin(trial)))
        guess, here = _secant(points), points[-1][0]
        if len(ends) == 1:
            if excess <= 0 and value >= most:
                raise InputError(
                    f"every {name} keeps {target.words}: it is at most {trial.value:.3g}"
                )
            far = here + step if excess <= 0 else here - step
            low, high = sorted([far, here])
            if guess is None or not low < guess < high:
                guess = far
            step = min(1.5 * step, 14)
            if abs(guess) > 200:
                break
        else:
            low, high = (math.log(ends[side][0] / start) for side in (True, False))
            is_computed = ends[False][1].error < 1e-7 * target.risk and not target.rough
            if high - low < (1e-11 if is_computed else 1e-3 if target.rough else 1e-5):
                return ends[True][1]
            is_slow = 2 * (high - low) > last_width and number % 3 == 0
            if guess is None or not low < guess < high or is_slow:
                guess = (low + high) / 2
            last_width = high - low
        value = min(float(f"{start * math.exp(guess):.13g}"), most)
    raise InputError(f"no {name} keeps {target.words}")


def _margin(trial: Trial) -> float:
    return 3e-10 + (min(trial.error / trial.value, 0.01) if trial.value else 0)
