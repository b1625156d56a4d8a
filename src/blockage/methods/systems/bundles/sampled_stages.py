"""The means of a bundle with `routing: open`, where blockage is rare at first.

While k channels are open each gets the rate x/k, and the first of them blocks after 1/k of one
channel's mean time. That neglects how long the channels take to settle, which goes into the error.
"""

import math
from dataclasses import replace

import numpy as np

from blockage.methods.core.contract import NotApplicable
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.wald import means_from_exits
from blockage.methods.systems import hazard
from blockage.model.floats import LOG_RANGE, Array
from blockage.numerics.poisson import log_poisson_at

# Stages are sampled in groups that each hold about 1/this of the time, one stage for each.
_GROUPS = 12
# What is not sampled may add this share of the target to the error.
_MODEL_SHARE = 0.5
_LAGS = np.append(0, np.geomspace(0.01, 1e12, 600))
_NOT_RARE = "blockage is not rare: channels block before the others have settled"


def refusal(problem: Problem, observable: str) -> str | None:
    allowed = _MODEL_SHARE * problem.sampling.target
    if math.log(_settling(problem) / allowed) > np.logaddexp.reduce(_rough_log_stages(problem)):
        return _NOT_RARE
    return None


def cost(problem: Problem) -> float:
    return 2 * hazard.cost(_one_of(problem, problem.system.channels)) + _GROUPS * 0.02


def solve(problem: Problem) -> dict[str, Estimate]:
    logs = _rough_log_stages(problem)
    log_total = float(np.logaddexp.reduce(logs))
    if log_total > LOG_RANGE + 1:
        exits = log_total - math.log(problem.law.mean)
        beyond = Estimate.from_log(log_total, 1)
        return {"mean_time": beyond, "mean_exits": Estimate.from_log(max(exits, LOG_RANGE), 1)}
    shares = np.exp(logs - log_total)
    groups = _groups(shares, problem.sampling.target)
    weights = np.array([shares[stages].sum() for stages in groups])
    # Each stage's time over its rough value. One that cannot be sampled may be anything up to 2.
    ratios, errors = np.ones((2, len(groups)))
    runs = entries = 0
    for i, stages in enumerate(groups):
        middle = int(stages[np.searchsorted(np.cumsum(shares[stages]), weights[i] / 2)])
        still_open = problem.system.channels - middle
        one = _one_mean_time(problem, still_open, weights[i], entries)
        if one.status == Status.BUDGET_SPENT:
            return dict.fromkeys(problem.observables, Estimate.missing(one.status, one.note))
        if one.has_value:
            per_rough = math.exp(-logs[middle]) / still_open
            ratios[i], errors[i] = one.value * per_rough, one.error * per_rough
        runs, entries = runs + one.runs, entries + one.entries

    # Within a group the ratio changes less than from one group to the next.
    steps = np.abs(np.gradient(ratios)) if len(groups) > 1 else np.zeros(1)
    within = np.where([len(stages) > 1 for stages in groups], steps / 4, 0)
    time = math.exp(log_total) * float(weights @ ratios)
    error = math.exp(log_total) * math.hypot(*(weights * errors), *(weights * within))
    error = math.hypot(error, _settling(problem))
    if error > problem.sampling.target * time and not problem.sampling.runs:
        return problem.refused(_NOT_RARE)
    # No entry is lost, and N stay behind in each channel.
    whole, gap = replace(problem, N=problem.N * problem.system.channels), problem.law.mean
    means = means_from_exits(whole, time / gap - whole.N, error / gap)
    return {name: replace(mean, runs=runs, entries=entries) for name, mean in means.items()}


def _groups(shares: Array, target: float) -> list[Array]:
    """Of stages in a row. The last are halved again and again, since they differ the most."""
    later = np.clip(np.cumsum(shares[::-1])[::-1], target / 100, 1)
    labels = np.floor(_GROUPS * (1 - later)) + np.floor(-np.log2(later))
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _one_of(problem: Problem, still_open: int) -> Problem:
    law, system = problem.law.in_units_of(1 / still_open), replace(problem.system, channels=1)
    return replace(problem, law=law, system=system, observables=("mean_time",))


def _one_mean_time(problem: Problem, still_open: int, weight: float, spent: int) -> Estimate:
    """As precise as a group with that share of the time needs."""
    sampling = replace(problem.sampling, max_entries=max(problem.sampling.max_entries - spent, 1))
    if not sampling.runs:
        precision = _MODEL_SHARE * sampling.target / math.sqrt(max(weight, 1e-9))
        sampling = replace(sampling, precision=min(precision, 0.1))
    one = replace(_one_of(problem, still_open), sampling=sampling)
    try:
        found = hazard.solve(replace(one, execution=replace(problem.execution, share=None)))
    except NotApplicable as reason:
        found = one.refused(str(reason))
    return found["mean_time"]


def _rough_log_stages(problem: Problem) -> Array:
    """ln of the length of each stage, from the first, in which all channels are open."""
    N, rate = problem.N, 1 / problem.law.mean
    load = np.minimum(rate / np.arange(problem.system.channels, 0, -1), N - 1)
    return np.asarray(-math.log(rate) - log_poisson_at(N - 1, load) - np.log1p(-load / N))


def _settling(problem: Problem) -> float:
    """A bound on the time that all stages gain or lose while the loads settle."""
    missing = np.minimum(problem.N * (1 - problem.stays.capped_mean(_LAGS)), 1)
    return problem.system.channels * (1 + float(np.trapezoid(missing * (missing > 1e-9), _LAGS)))
