"""What a method must give, and what it may assume."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem


class Solver(Protocol):
    """The module of a method has these three functions.

    Each may assume that τ = 1, that the times rise, that the observables are of one family and have
    a meaning for the system, and that every parameter which the method does not list in
    the table is at its default. `cost` and `solve` get only the observables that were not
    refused and that `methods/core/trivial.py` does not answer.

    A module whose released values have changed also has `CORRECTIONS`, a tuple of `Correction`.
    """

    def refusal(self, problem: Problem, observable: str) -> str | None:
        """Why it cannot give that observable, or None. It must be quick."""

    def cost(self, problem: Problem) -> float:
        """Rough seconds on one core. It decides jobs and the order of `auto`, never a value."""

    def solve(self, problem: Problem) -> dict[str, Estimate]:
        """An estimate for each of `problem.observables`, of the shape `problem.shape(name)`.

        The error is one standard error if sampled, and otherwise covers the true value. The values
        depend on nothing in `problem.execution`. An ArithmeticError flags the point as failed.
        """


@dataclass(frozen=True)
class Correction:
    """A change of released values. Stored results serve on unless a correction touches them."""

    revision: int  # one more than the module's last, which is 1 if it has no corrections
    touches: Callable[[Problem], bool]  # as narrow as is safe
    reason: str
