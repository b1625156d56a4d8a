"""`auto`: for each observable, the most accurate solver that applies at a sensible cost."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request
from blockage.methods.core.table import AUTO, METHODS
from blockage.methods.sampling.chunks import OBSTACLE
from blockage.methods.selection import thresholds
from blockage.methods.selection.candidates import (
    candidates,
    cut_short,
    eased,
    expected_error,
    refined,
)
from blockage.model.floats import Array

# These sum to 1, so at each time both come from one method.
_CHANCES = ("blocked", "survival")


class Answer(NamedTuple):
    method: str
    estimate: Estimate


Evaluator = Callable[[str, Request], dict[str, Estimate]]
# By method, in the order tried, then by observable.
Attempts = dict[str, dict[str, Estimate]]


def answer(method: str, request: Request, evaluate: Evaluator) -> dict[str, Answer]:
    """What `method`, which may be `auto`, gives for a request."""
    if method != AUTO:
        named = evaluate(method, request)
        return {name: Answer(method, _all_or_nothing(found)) for name, found in named.items()}
    return _choose(request, evaluate, {})


def first_work(method: str, request: Request) -> tuple[str, Request]:
    """The method that will most likely do the work of `answer`, and what it will be asked."""
    if method != AUTO:
        return method, request
    for candidate in candidates(_with_target(request), bool(request.sampling.precision)):
        if not all(dispatch.refusal(candidate, request, name) for name in request.observables):
            break
    return candidate, _as_asked_of(candidate, request)


def _all_or_nothing(found: Estimate) -> Estimate:
    """A method that was asked for by name gives no value short of its target."""
    if found.status != Status.BUDGET_SPENT:
        return found
    return Estimate.missing(found.status, found.note, found.entries)


def _with_target(request: Request) -> Request:
    if request.sampling.runs or request.sampling.precision:
        return request
    return replace(request, sampling=replace(request.sampling, precision=thresholds.PRECISION))


def _as_asked_of(method: str, request: Request) -> Request:
    targeted = _with_target(request)
    is_ours = targeted is not request and METHODS[method].sampled
    return cut_short(method, eased(method, targeted) if is_ours else targeted)


def _choose(request: Request, evaluate: Evaluator, attempts: Attempts) -> dict[str, Answer]:
    chances = [name for name in request.observables if name in _CHANCES]
    groups = [[name] for name in request.observables if name not in chances]
    groups += [chances] if chances else []
    answers: dict[str, Answer] = {}
    for method in candidates(_with_target(request), bool(request.sampling.precision)):
        pending = _as_asked_of(method, request.only(name for group in groups for name in group))
        if method in attempts or not _is_worth_trying(method, pending, attempts):
            continue
        attempts[method] = found = _evaluated(method, pending, evaluate)
        for group in groups:
            good = np.logical_and.reduce(
                [_is_good(method, name, found[name], pending) for name in group]
            )
            if good.all():
                answers |= {name: Answer(method, found[name]) for name in group}
            elif good.any() and group is chances and not METHODS[method].sampled:
                answers |= _completed(method, good, request.only(group), evaluate, attempts)
        groups = [group for group in groups if group[0] not in answers]
        if not groups:
            break
    for group in groups:
        answers |= _best(group, attempts, _with_target(request).sampling.target)
    return {name: answers[name] for name in request.observables}


def _evaluated(method: str, request: Request, evaluate: Evaluator) -> dict[str, Estimate]:
    found = evaluate(method, request)
    if method != "rare_event" or any(one.status != Status.OK for one in found.values()):
        return found

    def worst(estimates: dict[str, Estimate]) -> float:
        names = estimates.keys() - {"survival"} or estimates.keys()
        return max(float(_relative_errors(name, estimates[name]).max()) for name in names)

    finer = refined(request, worst(found), max(one.entries for one in found.values()))
    again = evaluate(method, finer) if finer else found
    is_better = all(one.status == Status.OK for one in again.values())
    return again if is_better and worst(again) < worst(found) else found


def _completed(
    method: str, good: Array, request: Request, evaluate: Evaluator, attempts: Attempts
) -> dict[str, Answer]:
    """Keep `method` at the times where it is good, and ask the others only for the rest."""
    rest = replace(request, t=tuple(np.array(request.t)[~good].tolist()))
    so_far = {
        tried: {name: _at(found[name], ~good) for name in request.observables}
        for tried, found in attempts.items()
    }
    answers = {}
    for name, (other, found) in _choose(rest, evaluate, so_far).items():
        kept = attempts[method][name]
        value, error = kept.value.copy(), kept.error.copy()
        value[~good], error[~good] = found.value, found.error
        answers[name] = Answer(
            other,
            replace(found, value=value, error=error, algorithms=found.algorithms + kept.algorithms),
        )
    return answers


def _at(found: Estimate, times: Array) -> Estimate:
    if not found.has_value:
        return found
    return replace(found, value=found.value[times], error=found.error[times])


def _relative_errors(name: str, found: Estimate) -> Array:
    """Against the peak; but users ask for `blocked` because it is small, so there each counts."""
    size = found.value if name == "blocked" else np.max(found.value)
    is_exact = (found.error == 0) | (replace(found, status=Status.OK).flags != Status.OK)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_exact, 0, np.nan_to_num(found.error / size, nan=np.inf, posinf=np.inf))


def _allowed_if_computed(target: float) -> float:
    return max(min(thresholds.GOOD_ENOUGH, target), target / thresholds.FAR_FINER)


def _is_good(method: str, name: str, found: Estimate, request: Request) -> Array:
    """For each element."""
    sampling, shape = request.sampling, request.reduced.shape(name)
    if found.status != Status.OK:
        return np.full(shape, found.status == Status.OUT_OF_RANGE)
    if not METHODS[method].sampled:
        allowed = _allowed_if_computed(sampling.target)
    else:
        allowed = math.inf if sampling.runs else thresholds.TARGET_SLACK * sampling.target
    good = np.broadcast_to(_relative_errors(name, found) <= allowed, shape)
    if method == "rare_event" and name in _CHANCES and _has_skewed_weights(name, found, request):
        return np.zeros(shape, bool)
    return good


def _has_skewed_weights(name: str, found: Estimate, request: Request) -> bool:
    blocked = found.value if name == "blocked" else 1 - found.value
    is_likely = np.any((blocked > 0.5) & (found.error > thresholds.GOOD_ENOUGH))
    return bool(is_likely and request.channel.entries.cv < thresholds.NEARLY_PERIODIC)


def _is_worth_trying(method: str, request: Request, attempts: Attempts) -> bool:
    """A method that would run long and improve on nothing is not."""
    errors = [
        [
            float(_relative_errors(name, found[name]).max())
            for found in attempts.values()
            if found[name].has_value
        ]
        for name in request.observables
    ]
    if not all(errors):
        return True
    worst = max(map(min, errors))
    if METHODS[method].sampled:
        only_computed = not any(
            METHODS[tried].sampled and one.has_value
            for tried, found in attempts.items()
            for one in found.values()
        )
        if only_computed and worst <= request.sampling.target:
            return dispatch.cost(method, request) <= thresholds.SLOW_SAMPLING_SECONDS
        expected = expected_error(method, request)
        return expected == request.sampling.target or expected < min(
            thresholds.WORTH_A_TRY * worst, 1
        )
    patience = thresholds.LAST_RESORT_SECONDS if worst >= 1 else thresholds.SENSIBLE_SECONDS
    return dispatch.cost(method, request) <= patience


def _best(group: list[str], attempts: Attempts, target: float) -> dict[str, Answer]:
    """The least bad of the answers that fell short, or why there is none."""
    methods = [m for m, found in attempts.items() if all(found[n].has_value for n in group)]
    if not methods:
        return {name: _no_answer(name, attempts) for name in group}
    errors = np.array([np.min([attempts[m][name].error for name in group], 0) for m in methods])
    if group[0] in _CHANCES:
        chosen = errors.argmin(axis=0)
    else:
        chosen = np.full(errors.shape[1:], errors.reshape(len(methods), -1).max(axis=1).argmin())
    # An answer from several methods goes by the name of the last, as sampled ones come late.
    method = methods[int(chosen.max())]
    answers = {}
    for name in group:
        found = [attempts[m][name] for m in methods]
        value = np.choose(chosen, [one.value for one in found])
        error = np.choose(chosen, [one.error for one in found])
        best = replace(attempts[method][name], value=np.asarray(value), error=np.asarray(error))
        best = replace(best, algorithms=sum((found[i].algorithms for i in np.unique(chosen)), ()))
        spent = [one[name] for one in attempts.values() if one[name].status == Status.BUDGET_SPENT]
        # One of the two chances may well be precise enough.
        if best.status != Status.OK or _relative_errors(name, best).max() > _allowed_if_computed(
            target
        ):
            best = _with_shortfall(name, best, spent)
        answers[name] = Answer(method, best)
    return answers


def _with_shortfall(name: str, found: Estimate, spent: list[Estimate]) -> Estimate:
    error = float(_relative_errors(name, found).max())
    size = f"up to {error:.2g} of the value" if error < 1 else "larger than the value"
    if not spent:
        return replace(found, note=f"no method reached the precision: the error is {size}")
    note = (
        f"the budget of {spent[0].entries:.3g} entries was spent before the precision was reached: "
        f"the error is {size}; raise max_entries for a better one"
    )
    note += "".join(spent[0].note.partition(OBSTACLE)[1:])
    return replace(found, status=Status.BUDGET_SPENT, note=note)


def _no_answer(name: str, attempts: Attempts) -> Answer:
    method = max(attempts, key=lambda tried: attempts[tried][name].status)
    reasons = "; ".join(f"{tried}: {found[name].note}" for tried, found in attempts.items())
    status, entries = attempts[method][name].status, attempts[method][name].entries
    return Answer(method, Estimate.missing(status, f"no method gives it ({reasons})", entries))
