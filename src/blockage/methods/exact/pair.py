"""N = 2 with any law: the channel blocks at the first gap between entries that is below τ."""

import math
from collections.abc import Callable

import numpy as np

from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem, means_from_exits
from blockage.methods.core.renewal import (
    Cluster,
    blurred_times,
    gather,
    initial_value,
    refusal_at,
    renewal_curves,
    ripple_refusal,
    to_tolerance,
)
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import EPSILON, TIE, Array
from blockage.numerics.growth import excess_growth, growth_accuracy, rising_root
from blockage.numerics.lattice import (
    Peak,
    has_no_fine_detail,
    hat_weights,
    main_peak,
    spread_masses,
)
from blockage.numerics.spectra import MARGIN, Curves, Spectra, horizons, limit_of, no_entry_since


def _short_and_long(law: GapLaw) -> tuple[float, float]:
    edge = 1 - TIE * law.has_atoms
    return float(law.cdf(edge)), float(law.sf(edge))


def means(problem: Problem) -> dict[str, Estimate]:
    short, long = _short_and_long(problem.law)
    if short < 1e-306:
        beyond = Estimate.from_log(math.inf, 0)
        return {"mean_time": beyond, "mean_exits": beyond}
    exits = long / short
    # SciPy's tails lose about a digit for every ten decades.
    error = exits * 2e-15 * (4 + abs(math.log(exits))) if exits else 0.0
    if not problem.law.is_builtin:  # its `sf` may be no more than 1 − cdf
        return means_from_exits(problem, exits, error + EPSILON / short)
    found = means_from_exits(problem, exits, error)
    if long < 1e-306 and problem.law.largest > 1:
        found["mean_exits"] = Estimate.from_log(-math.inf, 0)
    return found


def decay_rate(law: GapLaw) -> Estimate:
    """The γ at which E[exp(γ·gap); gap ≥ τ] = 1."""
    short, _ = _short_and_long(law)
    if short < 1e-306:
        return Estimate.from_log(-math.inf, 0)
    edge = 1 - TIE * law.has_atoms
    rate = rising_root(
        lambda r: excess_growth(law, r, edge) - short, short / law.mean, law.tail_rate
    )
    if rate > 1e290:
        return Estimate.missing(Status.OUT_OF_RANGE, "survival falls too fast for a float")
    return Estimate.of(rate, rate * growth_accuracy(law))


def _finest_step(horizon: float, roughness: int = 1) -> float:
    return horizon / int(np.clip(4096 * horizon, 2**13, 2**18) / roughness**2)


def lattice_refusal(problem: Problem, observable: str) -> str | None:
    """Why the lattices cannot give a curve, a table or a correlation."""
    law, t = problem.law, problem.t
    peak, is_table = main_peak(law), len(problem.shape(observable)) == 2
    blurred = blurred_times(peak, t, _finest_step)
    if problem.family == "stationary":
        # Every gap is longer by τ, so at high load any law is nearly periodic.
        rippling = Peak(1 + peak.position, peak.width).ripples_at(t)
        return refusal_at(t, blurred & (t > 2) & (rippling | is_table))
    # A table over n shows how the entry times spread, which a coarse lattice blurs. That does no
    # harm if nearly every gap blocks, since no run then lasts until the lattice gets coarse.
    spread_is_lost = blurred & (t > 1) & (is_table and law.sf(1) > 0.01)
    return ripple_refusal(problem, _finest_step) or refusal_at(t, spread_is_lost)


def _on_lattices(
    problem: Problem, on_lattice: Callable[[Problem, float, int, Array], Curves], roughness: int = 1
) -> list[tuple[Array, Curves]]:
    groups = []
    for horizon, chosen in horizons(problem.t):
        finest, t = _finest_step(horizon, roughness), problem.t[chosen]

        def at(coarseness: int, step: float = finest, t: Array = t) -> Curves:
            step *= coarseness
            return on_lattice(problem, step, math.ceil(t[-1] / step) + MARGIN, t)

        groups.append((chosen, limit_of(at, is_smooth=problem.law.is_builtin)))
    return groups


def curves(problem: Problem) -> dict[str, Estimate]:
    def solve(roughness: int) -> dict[str, Estimate]:
        groups = _on_lattices(problem, _curves_on_lattice, roughness)
        return gather(problem, groups, lambda name: initial_value(problem, name))

    return to_tolerance(problem, 8 if has_no_fine_detail(problem.law) else 1, solve)


def _curves_on_lattice(problem: Problem, step: float, cells: int, t: Array) -> Curves:
    law = problem.law
    short = hat_weights(law, step, cells, high=1)
    alone = spread_masses(np.zeros(1), np.ones(1), cells)
    found = renewal_curves(law, Cluster(alone, short, 0 * alone, float(law.sf(1))), step, t)
    if {"entered_open", "exited_blocked"} & set(problem.observables):
        spectra = Spectra(step, cells, law_end=problem.law.largest)
        gap, long = hat_weights(law, step, cells), spectra.of(hat_weights(law, step, cells, low=1))
        one_entry = spectra.of(gap) * spectra.of(no_entry_since(gap))
        value, error = spectra.powers_at(one_entry, long, problem.n_max, t)
        found["entered_open"] = np.c_[law.sf(t), value], np.c_[0 * t, error]
        no_exit = spectra.of(gap) * spectra.of(short) * spectra.running_sum
        found["exited_blocked"] = spectra.powers_at(
            no_exit, long, problem.m_max + 1, t, short.sum()
        )
    return found


def correlations(problem: Problem) -> dict[str, Estimate]:
    """In the rejection-free process every gap is τ plus one of the law's."""
    return gather(problem, _on_lattices(problem, _correlations_on_lattice), lambda name: 0.0)


def _correlations_on_lattice(problem: Problem, step: float, cells: int, t: Array) -> Curves:
    law, spectra = problem.law, Spectra(step, cells, law_end=problem.law.largest)
    masses = hat_weights(law, step, cells, shift=1)
    gap = spectra.of(masses)
    found = {}
    for name in problem.observables:
        integral = name.endswith("integral")
        first = law.cdf(t - 1) if integral else law.pdf(t - 1)
        second = gap**2 * (spectra.running_sum if integral else 1 / step)
        if name.startswith("partial"):
            value, error = spectra.powers_at(
                second, gap, max(problem.n_max - 1, 0), t, 1 + law.rate
            )
            begun = t[:, None] > np.arange(2, problem.n_max + 1)
            value, error = np.c_[0 * t, first, value * begun], np.c_[0 * t, 0 * t, error * begun]
            found[name] = value[:, : problem.n_max + 1], error[:, : problem.n_max + 1]
        else:
            value, error = spectra.at(second / spectra.shortfall(masses), t)
            found[name] = first + value * (t > 2), error * (t > 2)
    return found
