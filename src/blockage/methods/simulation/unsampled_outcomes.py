"""Widening a standard error for outcomes that are too rare to have been sampled."""

from blockage.methods.core.problem import Problem
from blockage.methods.sampling.outlook import outlook
from blockage.model.floats import Array

# The scatter of fewer runs with exits than this says little of how many exits one can have.
_FEW_RUNS = 10
_OVERLOADED = 0.1


def exits_of_a_rare_run(problem: Problem) -> float:
    """Where the N-th entry nearly always blocks, one long gap lets up to N particles out."""
    if problem.N <= 4 or outlook(problem.law, problem.N).passing > _OVERLOADED:
        return 1.0
    return problem.N / 4


def hardly_seen(total: Array, squares: Array) -> Array:
    """Whether a sum of counts comes from only a few terms."""
    return (1.0 * total) ** 2 <= _FEW_RUNS * squares
