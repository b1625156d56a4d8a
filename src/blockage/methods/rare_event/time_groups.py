"""`survival` and `blocked`, assembled from groups of times that are sampled separately."""

from dataclasses import replace

import numpy as np

from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.rare_event import blocking_chance
from blockage.methods.rare_event.routes import Plan, Route, for_curves
from blockage.methods.rare_event.windows import UNDERFLOW, Windows
from blockage.methods.sampling.chunks import Experiment, sample, spent_note
from blockage.model.floats import TINY


def solve(problem: Problem) -> dict[str, Estimate]:
    plans, budget = for_curves(problem), problem.sampling.max_entries
    # If the budget is too small for all groups, share it so that the first do not use it all.
    shared = sum(plan.entries for plan in plans) > budget
    value, error = np.zeros((2, len(problem.t)))
    runs = entries = 0
    sampled: list[Estimate] = []
    for done, plan in enumerate(plans):
        left = max(1, (budget - entries) // (len(plans) - done if shared else 1))
        part = replace(
            problem,
            t=problem.t[plan.times],
            observables=("blocked",),
            sampling=replace(problem.sampling, max_entries=left),
        )
        if (experiment := _experiment(part, plan)) is None:
            error[plan.times] = TINY
            continue
        sampled.append(found := sample(part, experiment)["blocked"])
        value[plan.times], error[plan.times] = (
            (found.value, found.error) if found.has_value else (0, 1)
        )
        runs, entries = runs + found.runs, entries + found.entries
    blocked = Estimate(value, error, runs=runs, entries=entries)
    if any(found.status != Status.OK for found in sampled):
        note = spent_note(budget, runs)
        blocked = replace(blocked, status=Status.BUDGET_SPENT, note=note, entries=budget)
        if not any(found.has_value for found in sampled):
            blocked = Estimate.missing(Status.BUDGET_SPENT, note, budget)
    return {"blocked": blocked, "survival": replace(blocked, value=1 - blocked.value)}


def _experiment(problem: Problem, plan: Plan) -> Experiment | None:
    """None if the chance is below any float."""
    if plan.route is Route.SEPARATE:
        windows = Windows(problem.law, problem.N, max(problem.t[0], 1e-200), plan.steered)
        return (
            None if windows.log_scale < UNDERFLOW else blocking_chance.experiment(problem, windows)
        )
    from blockage.methods.rare_event import sliding_chance

    slider = sliding_chance.slider_for(problem)
    if slider.log_scale < UNDERFLOW:
        return None
    return sliding_chance.experiment(problem, slider, plan.route is Route.SLIDING_TO_THE_END)
