"""What every method that is affordable answers to a question."""

import signal
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from audit.questions import Question
from blockage.methods import auto, evidence
from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request, requests_for
from blockage.methods.core.table import AUTO, METHODS
from blockage.methods.sampling.settings import Execution, Sampling

AUDITED = (*(name for name, row in METHODS.items() if row.kind in ("solver", "lower", "upper")),)
# A computed method that expects to take longer is left out.
_AFFORDABLE_SECONDS = {"solver": 4.0, "lower": 0.1, "upper": 0.1}
# A method that takes longer than this has misjudged its cost or ignored its budget.
_STUCK_SECONDS = 30
# The relative standard error asked of each sampled method, and the entries it may draw for that.
_EFFORT = {"simulation": (0.004, 2 * 10**7), "rare_event": (0.01, 2 * 10**6), AUTO: (0.03, 10**7)}
_TABLE_EXTENT = 8
# A system near a limit differs from it by far less than this share.
_OFF_THE_LIMIT = 1e-4


@dataclass
class Answers:
    # By observable, then by method. `auto` is "auto by <the method it took>", and the answer for
    # the question's limit is "limit by <method>".
    estimates: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    def add(self, method: str, name: str, estimate: Estimate, request: Request) -> None:
        if estimate.status == Status.FAILED:
            self.faults.append(f"{method} failed on {name}: {estimate.note}")
        elif estimate.has_value and estimate.value.shape != request.reduced.shape(name):
            self.faults.append(f"{method} gave {name} the shape {estimate.value.shape}")
        else:
            self.estimates[name][method] = estimate


def ask(question: Question, seed: int, methods: Collection[str]) -> Answers:
    answers = Answers({name: {} for name in question.observables})

    def evaluate(method: str, request: Request, is_checked: bool = True) -> dict[str, Estimate]:
        row = METHODS[method]
        if row.sampled:
            solve = evidence.evaluate if is_checked else dispatch.evaluate
            return dispatch.named(method, request, solve(method, request, Execution()))
        # `auto` comes last, and need not compute again what is known.
        known = {name: answers.estimates[name].get(method) for name in request.observables}
        is_same = request.channel is question.channel and request.t in ((), question.t)
        if all(known.values()) and is_same:
            return {name: estimate for name, estimate in known.items() if estimate}
        if dispatch.cost(method, request) > _AFFORDABLE_SECONDS[row.kind]:
            return dict.fromkeys(known, Estimate.missing(Status.NOT_APPLICABLE, "left out"))
        return dispatch.named(method, request, dispatch.evaluate(method, request, Execution()))

    for place, method in enumerate((*AUDITED, AUTO)):
        if method not in methods:
            continue
        precision, budget = _EFFORT.get(method, _EFFORT[AUTO])
        # With a stream of its own, `auto` is an independent check.
        stream = (seed * 10**9 + question.number) * 100 + place
        sampling = Sampling(stream, None, precision, budget)
        extents = _TABLE_EXTENT, _TABLE_EXTENT
        (request,) = requests_for(
            question.channel, question.observables, question.t, *extents, sampling
        )
        with _faults_noted(method, answers.faults):
            if method == AUTO:
                for name, (taken, estimate) in auto.answer(AUTO, request, evaluate).items():
                    answers.add(f"{AUTO} by {taken}", name, estimate, request)
            else:
                # Unchecked, so that a wrong value is a finding even if users would be spared it.
                for name, estimate in evaluate(method, request, is_checked=False).items():
                    answers.add(method, name, estimate, request)
    if question.limit:
        sampling = Sampling(seed * 10**9 + question.number, None, 0.003, 10**8)
        (request,) = requests_for(question.limit, question.observables, question.t, 0, 0, sampling)
        with _faults_noted("limit", answers.faults):
            for name, (taken, found) in auto.answer(AUTO, request, evaluate).items():
                error = found.error + _OFF_THE_LIMIT * found.value
                answers.add(f"limit by {taken}", name, replace(found, error=error), request)
    return answers


@contextmanager
def _faults_noted(method: str, faults: list[str]) -> Iterator[None]:
    """Crashes, hangs and NumPy's warnings would all reach a user."""

    def give_up(*_: object) -> None:
        raise TimeoutError(f"no answer after {_STUCK_SECONDS} s")

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, _STUCK_SECONDS)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            yield
        except Exception as error:
            faults.append(f"{method} raised {error!r}")
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    places = {f"{w.message} ({w.filename.rpartition('blockage')[2]}:{w.lineno})" for w in caught}
    faults += [f"{method} warned: {place}" for place in sorted(places)]
