"""Widening a standard error for outcomes that are too rare to have been sampled."""

from blockage.methods.core.problem import Problem
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.model.floats import Array

# If fewer runs than this had any exit, their variance says little about how many a run can have.
_FEW_RUNS = 10
_OVERLOADED = 0.1


def exits_of_a_rare_run(problem: Problem) -> float:
    """The exits of a run too rare to have been seen. In overload one long gap frees up to N."""
    if problem.N <= 4 or window_estimates(problem.law, problem.N).passing > _OVERLOADED:
        return 1.0
    return problem.N / 4


def is_from_few_terms(total: Array, squares: Array) -> Array:
    """Whether a sum of counts comes from only a few terms."""
    return (1.0 * total) ** 2 <= _FEW_RUNS * squares
