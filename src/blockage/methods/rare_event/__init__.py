"""Importance sampling of the plain channel, at a cost that does not grow with rarity.

A window is N − 1 gaps in a row, and it blocks if they sum to less than τ. Each run starts from a
window that is drawn given that it blocks. `routes.py` chooses among the estimators, and
docs/background/sampled-methods.md derives them.
"""

from blockage.methods.core.contract import Correction
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.core.wald import means_from_log_exits
from blockage.methods.rare_event import blocking_chance, means, routes, time_groups
from blockage.methods.rare_event.routes import COMMON_FOR_MEANS, Plan, Route
from blockage.methods.rare_event.windows import UNDERFLOW, Windows, needs_fine_cells
from blockage.methods.sampling.chunks import sample
from blockage.methods.sampling.rarity import LARGE_N, rough_window_probability
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.numerics.growth import tail_refusal

# The gaps that keep a channel open must not be rarer than this, or their tail would underflow.
_RAREST_GAP = 1e-30
# With this many non-blocking windows, their sample variance is a reliable error.
_SURELY_ENOUGH = 1000


def refusal(problem: Problem, observable: str) -> str | None:
    law, N = problem.law, problem.N
    if observable != "decay_rate" or (N - 1) * law.largest <= 1:
        return None
    if reason := tail_refusal(law):
        return reason
    if law.sf(0.999 / (N - 1)) < _RAREST_GAP:
        return "survival falls too fast to be sampled"
    if N > LARGE_N and window_estimates(law, N).turnover_hazard > 3 * routes.RARE:
        return f"for N > {LARGE_N:,}, decay_rate needs a blocking time of more than a few τ"
    return None


def _plans(problem: Problem) -> list[Plan]:
    if problem.family == "curves":
        return routes.for_curves(problem)
    return [routes.for_decay(problem) if problem.family == "decay" else routes.for_means(problem)]


def cost(problem: Problem) -> float:
    plans = _plans(problem)
    seconds = sum(plan.entries * plan.seconds_per_entry for plan in plans)
    share = problem.sampling.max_entries / max(1, sum(plan.entries for plan in plans))
    return 0.01 * (1 + len(problem.t)) + seconds * min(1, share)


def solve(problem: Problem) -> dict[str, Estimate]:
    """Estimators that need numba are imported only when chosen, so that the others start fast."""
    if problem.family == "curves":
        return time_groups.solve(problem)
    if problem.family == "decay":
        from blockage.methods.rare_event import decay

        return decay.solve(problem)
    route = routes.for_means(problem).route
    if route is Route.OVERLOAD:
        from blockage.methods.rare_event import overload

        return overload.solve(problem)
    if route is Route.SEPARATE:
        windows = Windows(problem.law, problem.N)
        if windows.log_scale < UNDERFLOW:
            return means_from_log_exits(problem, -windows.log_scale, 0)
        return sample(problem, means.experiment(problem, windows))
    from blockage.methods.rare_event import sliding_means

    return sliding_means.solve(problem, route is Route.SLIDING_TO_THE_END)


def _leaves_plain_windows(problem: Problem) -> bool:
    law, N = problem.law, problem.N
    if problem.family == "decay":
        return False
    plans = _plans(problem)
    return (
        any(plan.route is not Route.SEPARATE for plan in plans)
        or (len(plans) > 1 and sum(plan.entries for plan in plans) > problem.sampling.max_entries)
        or bool(routes.has_steep_first_gap(law, N, problem.t).any())
        or needs_fine_cells(law, N, min(problem.t[problem.t > 0], default=2.0))
    )


def _may_see_few_pass(problem: Problem) -> bool:
    runs = problem.sampling.runs
    if problem.family != "means" or not runs:
        return False
    rarity = window_estimates(problem.law, problem.N)
    is_common = rough_window_probability(problem.law, problem.N) * problem.N > COMMON_FOR_MEANS
    return is_common and runs * rarity.passing / rarity.cluster < _SURELY_ENOUGH


def _may_miss_long_runs(problem: Problem) -> bool:
    return problem.horizon > 2 and blocking_chance.may_miss_long_runs(problem)


def _may_see_few_long_runs(problem: Problem) -> bool:
    if problem.family != "means":
        return False
    plan, sampling = routes.for_means(problem), problem.sampling
    is_rough = "mean_exits" not in problem.observables or sampling.target > 0.1
    is_cut_short = bool(sampling.runs) or plan.entries > sampling.max_entries
    return plan.route is Route.SLIDING_TO_THE_END and (is_rough or is_cut_short)


def _may_round_below_tau(problem: Problem) -> bool:
    law = problem.law
    if problem.family == "curves" or problem.N == 2 or law.has_atoms or law.cdf(1e-13) < 1e-6:
        return False
    return problem.family == "decay" or routes.for_means(problem).route is Route.OVERLOAD


CORRECTIONS = (
    Correction(
        2,
        _leaves_plain_windows,
        "separate windows missed the steps of nearly periodic gaps, or were too slow",
    ),
    Correction(3, _may_see_few_pass, "an error that rested on a few short runs between blockages"),
    Correction(4, _may_miss_long_runs, "an error of blocked that missed rare long runs"),
    Correction(4, _may_round_below_tau, "windows of one long gap and tiny others that blocked"),
    Correction(4, _may_see_few_long_runs, "an error of the means that rested on a few long runs"),
)
