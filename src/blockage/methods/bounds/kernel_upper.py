"""The paper's upper kernel: an upper bound that is tight when blockage is rare."""

from blockage.methods.bounds.kernels import kernel_cost, kernel_refusal, solve_kernel
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem

refusal, cost = kernel_refusal, kernel_cost


def solve(problem: Problem) -> dict[str, Estimate]:
    return solve_kernel(problem, upper=True)
