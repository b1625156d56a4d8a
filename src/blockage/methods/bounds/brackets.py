"""What the bounds cover."""

from blockage.methods.core.problem import Problem


def bracket_refusal(problem: Problem, observable: str) -> str | None:
    if not problem.law.is_poisson:
        return "it needs Poisson entries"
    if observable not in ("mean_time", "mean_exits", "survival"):
        return "it bounds only mean_time, mean_exits and survival"
    return None
