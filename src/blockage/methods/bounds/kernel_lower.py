"""The paper's lower kernel: a true lower bound, but it grows only as (λτ)⁻³."""

from blockage.methods.bounds.kernels import kernel_cost, kernel_refusal, solve_kernel
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem

refusal, cost = kernel_refusal, kernel_cost


def solve(problem: Problem) -> dict[str, Estimate]:
    return solve_kernel(problem, upper=False)
