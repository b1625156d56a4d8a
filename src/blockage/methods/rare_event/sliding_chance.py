"""The chance of being blocked by a time, as in `blocking_chance.py` but from sliding windows."""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.rare_event.batches import relative_error
from blockage.methods.rare_event.blocking_chance import as_chances
from blockage.methods.rare_event.renewals import LATTICE_ERROR, Renewals
from blockage.methods.rare_event.sliding import ENDLESS, Followed, Slider, by_run
from blockage.methods.rare_event.sliding_means import RELATIVE_VARIANCE, SURVIVORS
from blockage.methods.sampling.chunks import Experiment
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.methods.sampling.settings import Tally


def slider_for(problem: Problem) -> Slider:
    law, N, first = problem.law, problem.N, float(problem.t[0])
    # Just after τ it is the windows that leave room for a first gap that count.
    followed = N if first * (N - 1) < N else SURVIVORS * window_estimates(law, N).cluster
    return Slider(law, N, followed, first)


def experiment(problem: Problem, slider: Slider, to_the_end: bool) -> Experiment:
    """Unless windows are followed `to_the_end`, the renewal function counts on after 2N gaps."""
    law, N, t = problem.law, problem.N, problem.t
    cut = ENDLESS if to_the_end else 2 * N
    # To pass 2N windows takes 2τ at least.
    renewals = {} if to_the_end else {i: Renewals(law, t[i]) for i in np.flatnonzero(t > 2)}
    # Scores are in this unit, so that their squares fit in a float.
    units = np.ones(len(t))
    for i, renewal in renewals.items():
        units[i] += renewal.by(t[i])

    def score(found: Followed) -> Tally:
        lasts = found.passed == cut
        head = found.steps_by.cumsum(axis=1) / units
        tail, tail_squares = np.zeros_like(head), np.zeros(len(t))
        for i, renewal in renewals.items():
            later = np.zeros(len(lasts))
            later[lasts] = renewal.by(t[i] - found.length[lasts]) / units[i]
            tail[:, i], tail_squares[i] = by_run(found, later), found.weight @ later**2
        return {
            "sum": (head + tail).sum(axis=0),
            "squares": ((head + tail) ** 2).sum(axis=0),
            "head": head.sum(axis=0),
            "tail": tail.sum(axis=0),
            "tail_squares": tail_squares,
            "lasting": found.weight @ lasts,
            "lost": found.weights.sum() + found.weight @ np.minimum(found.passed, cut - 1),
        }

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        scale = np.exp(slider.log_scale + np.log(units / runs))
        value, tail = scale * total["sum"], scale * total["tail"]
        error = value * np.nan_to_num(relative_error(total, runs), posinf=0)
        per_weight = math.exp(slider.log_scale) / runs
        lasting = per_weight * float(total["lasting"])
        hazard = lasting / max(1 - per_weight * float(total["lost"]), lasting, 1e-300)
        for i in np.flatnonzero(tail > 0):
            entries = units[i] * total["tail_squares"][i] / total["tail"][i]
            kept, damping = renewals[i].stopping(renewals[i].time_of(entries), hazard)
            value[i] = scale[i] * total["head"][i] + tail[i] * kept
            # The count takes blockage to be independent of the gaps, but each one saves the time
            # by which its window is shorter than others.
            saved = hazard * (abs(N - 1 - 1 / law.mean) + math.sqrt(N))
            linked = saved * (min(hazard * entries, 1) + N / (N + entries))
            model = LATTICE_ERROR * value[i] + linked * tail[i] * damping
            # What is left open when the count begins is noisy too.
            left_open = error[i] * kept * 2 * N * hazard
            error[i] = math.hypot(error[i] * damping + left_open, model)
        unseen = total["sum"] == 0
        error[unseen] = min(1.0, math.exp(min(slider.log_bound, 0)) * (1 + N * t[-1]))
        return {"blocked": as_chances(value, error, ~unseen)}

    def noise(total: Tally, runs: int) -> dict[str, float]:
        return {"blocked": float(relative_error(total, runs).max())}

    draw = slider.chunks(score, cut, t, math.inf if renewals else float(t[-1]))
    steps = min(cut, window_estimates(law, N).entries_by(float(t[-1])))
    kind = f"sliding horizon {min(float(t[0]), N / (N - 1))!r}"
    entries = slider.entries_per_run + SURVIVORS * steps
    return Experiment(
        kind, [t.tolist(), to_the_end], entries, draw, estimate, noise, RELATIVE_VARIANCE
    )
