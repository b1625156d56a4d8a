"""Closed forms for N = 2, and determinants for Poisson entries and every N.

Modules are imported where they are needed, so that a mean comes without loading SciPy.
"""

import math
from dataclasses import replace

import numpy as np
from flint import arb, ctx

from blockage.methods.core import ball_estimates
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem, means_from_log_exits
from blockage.methods.core.renewal import share_of_work
from blockage.methods.exact import determinants, poisson_curves, poisson_mean
from blockage.methods.exact.poisson_curves import LARGE_N, MAX_CURVE_LOAD, SETTLED, SMALL_N
from blockage.model.floats import EPSILON
from blockage.numerics import balls
from blockage.numerics.balls import hazard_bound
from blockage.numerics.growth import tail_refusal
from blockage.numerics.lattice import has_no_fine_detail

TABLES = ("entered_open", "exited_blocked")
_MAX_N = 1000
_MAX_TABLE_TIME = 1e5


def refusal(problem: Problem, observable: str) -> str | None:
    N, law = problem.N, problem.law
    if observable in (*TABLES, "partial_correlation") and problem.horizon > _MAX_TABLE_TIME:
        return f"tables over n or m are limited to t ≤ {_MAX_TABLE_TIME:g}τ"
    if N == 2:
        return _pair_refusal(problem, observable)
    x = law.tail_rate
    if observable == "mean_gap":
        return None
    if N > _MAX_N:
        return f"it is limited to N ≤ {_MAX_N:,}"
    if observable == "decay_rate":
        return None
    if problem.family == "means":
        crowded = N > LARGE_N and x > N - math.sqrt(N)
        return f"beyond N = {LARGE_N} the means need λτ ≤ N − √N" if crowded else None
    if problem.family == "stationary":
        return None if N == 3 and x <= 100 else "correlations are limited to N ≤ 3 and λτ ≤ 100"
    if x > MAX_CURVE_LOAD:
        return f"curves are limited to λτ ≤ {MAX_CURVE_LOAD:g}"
    if observable not in ("survival", "blocked"):
        return f"{observable} is limited to N ≤ {SMALL_N}" if N > SMALL_N else None
    between = problem.t[problem.t > 1]
    if N > LARGE_N and len(between) and (between[0] < SETTLED or x > N):
        return f"beyond N = {LARGE_N} it needs t ≤ τ, or else t ≥ {SETTLED:g}τ and λτ ≤ N"
    return None


def _pair_refusal(problem: Problem, observable: str) -> str | None:
    law = problem.law
    if observable == "decay_rate":
        return tail_refusal(law)
    if not problem.shape(observable):
        return None
    if law.has_atoms:
        return "the renewal equation needs a density, which measured gaps and slots lack"
    if law.gamma_shape and problem.family == "stationary":
        return "correlations are limited to t ≤ 1e9τ" if problem.horizon > 1e9 else None
    if _is_by_phases(problem):
        return None
    from blockage.methods.exact import pair

    return pair.lattice_refusal(problem, observable)


def _is_by_phases(problem: Problem) -> bool:
    """Erlang's law, a sum of exponential phases, needs no lattice.

    But a rough lattice is quicker for late curves, where that will do.
    """
    law, shape = problem.law, problem.law.gamma_shape
    is_table = bool(set(TABLES) & set(problem.observables))
    if problem.tolerance and problem.horizon > 30 and has_no_fine_detail(law) and not is_table:
        return False
    return shape is not None and shape == round(shape) and shape <= 100


def cost(problem: Problem) -> float:
    N, law = problem.N, problem.law
    if problem.observables == ("mean_gap",) or (N <= 3 and not len(problem.t)):
        return 3e-4
    if problem.family == "stationary":
        return 1.5
    if not law.is_poisson:
        if _is_by_phases(problem):
            return 0.02 + 0.007 * len(problem.t)
        return (0.05 + min(0.02 * problem.horizon, 1.5)) * share_of_work(problem)
    # The amplitude of the long-time law has N² factors, of a length that grows with N.
    load, tail_seconds = law.tail_rate / N, 1e-4 * N + 3.5e-9 * N**3
    if problem.family == "decay":
        return 1e-4 * N
    if problem.family == "means":
        if _is_very_rare(N, law.tail_rate):
            return 3e-4
        return tail_seconds if N > LARGE_N else 3.5e-4 * N**2 * min(max(load, 0.3), 1)
    if set(TABLES) & set(problem.observables):
        return 0.1 + 2e-5 * N**2.5 * min(problem.horizon, 25) ** 2.5
    # Determinants go on until the long-time law takes over, or survival underflows.
    units = min(problem.horizon + 1, 4 + 12 * min(load, 2), 3 + 800 / law.tail_rate)
    if N <= SMALL_N:
        return 0.01 + 1e-5 * N**3 * units**2 * min(max(load, 0.4), 1)
    if problem.horizon <= 1:
        return 1e-4 * N
    early = problem.t[(problem.t > 1) & ((problem.t < SETTLED) | (load > 1))]
    each_phase = 1e-5 * (N * min(units, 9)) ** 2 * min(max(load, 0.5), 1) ** 4
    if load > 1 and problem.horizon > SETTLED:
        # Under overload nothing says when the law takes over, so that is searched for.
        decay = N * (load - 1 - math.log(load))
        tail_seconds += 1e-8 * (N * min(4 + 12 * min(load, 2), 3 + 800 / max(decay, 1))) ** 3
    return tail_seconds + each_phase * len(np.unique(np.round(early % 1, 9)))


def solve(problem: Problem) -> dict[str, Estimate]:
    solvers = {"means": _means, "decay": _decay, "curves": _curves, "stationary": _stationary}
    return solvers[problem.family](problem)


def _is_very_rare(N: int, x: float) -> bool:
    """Whether ⟨t⟩ = 1/((N − x) Pois(N; x)) to all digits. Its relative error is about Nγ/x."""
    return x < N and (N - 1) * math.log(x) - x - math.lgamma(N) < -100


def _means(problem: Problem) -> dict[str, Estimate]:
    N, x = problem.N, problem.law.tail_rate
    if N == 2:
        from blockage.methods.exact import pair

        return pair.means(problem)
    with ctx.workprec(128):
        # The first particle leaves with this chance, and at high load hardly any other does.
        first_exit = balls.poisson_below(N - 1, arb(x))
        if first_exit < arb("1e-320"):
            return means_from_log_exits(problem, float(first_exit.log()), 0)
        if _is_very_rare(N, x):
            entries = x / ((N - arb(x)) * balls.poisson_at(N, arb(x)))
            return ball_estimates.means(problem, balls.widened(entries, 1e-30 * entries))
    if N > LARGE_N:
        return ball_estimates.means(problem, poisson_mean.long_time_exits(N, x))
    return ball_estimates.means(problem, poisson_mean.exits(N, x))


def _decay(problem: Problem) -> dict[str, Estimate]:
    if not problem.law.is_poisson:
        from blockage.methods.exact import pair

        return {"decay_rate": pair.decay_rate(problem.law)}
    N, x = problem.N, problem.law.tail_rate
    bound = hazard_bound(N, x)
    decay = bound if bound < arb("1e-320") else determinants.decay_rate(N, x)
    return {"decay_rate": ball_estimates.scalar(decay)}


def _curves(problem: Problem) -> dict[str, Estimate]:
    law = problem.law
    plain = [name for name in problem.observables if name not in TABLES]
    found: dict[str, Estimate] = {}
    if law.is_poisson and plain:
        found = poisson_curves.solve(problem, plain)
    if len(found) == len(problem.observables):
        return found

    from blockage.methods.exact import erlang_pair, pair

    if problem.N > 2:
        return found | poisson_curves.tables(problem)
    if not _is_by_phases(problem):
        return pair.curves(problem)
    if plain and not found:
        found = erlang_pair.curves(problem)
    return found if len(plain) == len(problem.observables) else found | erlang_pair.tables(problem)


def _stationary(problem: Problem) -> dict[str, Estimate]:
    from blockage.methods.exact import erlang_pair, pair, triple_correlation

    N, law = problem.N, problem.law
    names = tuple(name for name in problem.observables if name != "mean_gap")
    found = {}
    if "mean_gap" in problem.observables:
        # For Poisson entries this is Erlang's loss system, which accepts λ(1 − B) a unit of time.
        x = law.tail_rate
        gap = 1 + law.mean if N == 2 else 1 / x + float(hazard_bound(N - 1, x)) / x / (N - 1)
        found["mean_gap"] = Estimate.of(gap, 4 * EPSILON * gap if math.isfinite(gap) else 0)
    if N == 2 and names:
        solver = erlang_pair if law.gamma_shape else pair
        return found | solver.correlations(replace(problem, observables=names))
    return found | {name: triple_correlation.solve(problem, name) for name in names}
