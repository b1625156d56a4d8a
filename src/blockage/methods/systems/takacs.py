"""Formulas that rest on the chance that a stay outlasts a gap.

At N = 2 that chance gives the means, for any stays and with sources too. With exponential stays,
the chance that s of them outlast a gap is φ(s) = E exp(−s·gap). It gives the means at any N by
Takács's sum, and the refusals from c = N − 1 places by Palm's loss formula. A rare blockage then
comes at an exponential time of that mean.
"""

import math

import numpy as np

from blockage.methods.core import routing
from blockage.methods.core.estimate import Estimate, error_of_chance
from blockage.methods.core.problem import Problem, means_from_log_exits
from blockage.methods.systems.refusal.erlang import log_sum_of_products, share_against
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.parametric import Geometric
from blockage.model.distributions.stays import GammaStay
from blockage.model.floats import EPSILON, LOG_RANGE, TIE, TINY, Array
from blockage.model.incomplete_gamma import LARGE_SHAPE
from blockage.numerics.lattice import MAX_ATOMS, atoms
from blockage.numerics.quadrature import integrate

_NARROWEST_STAY = 1e-9
_TAIL = 10.0 ** -np.concatenate([np.arange(1, 17), np.arange(20, 301, 10)])
_CHANCES = np.concatenate([_TAIL, np.linspace(0.2, 0.8, 7), 1 - _TAIL[:15]])
# Takács's sum needs N transforms of the gap law, each an integral or a mean over the sample.
_MAX_INTEGRALS = 5000
_MAX_SAMPLE_TERMS = 1e9
_EXPONENTIAL = GammaStay(1.0)
# For the exponential law, the time to fill may be this share of the mean and of each time asked.
_NEGLIGIBLE = 0.01


def parts(problem: Problem) -> list[Problem]:
    needs_mean = problem.family in ("curves", "decay")
    return [problem.part().with_observables(["mean_time"], [])] if needs_mean else []


def refusal(problem: Problem, observable: str) -> str | None:
    law, N = problem.law, problem.N
    if parts(problem):
        doubt = _delay(problem)[1]
        if not math.isfinite(doubt) or doubt > _NEGLIGIBLE * problem.first_time:
            return "its long-time law needs hundreds of stays and of gaps, with a finite variance"
        return routing.refusal(*parts(problem))
    if problem.family == "steady" and math.isinf(law.mean):
        return "with an infinite mean gap there is no long run"
    if reason := narrow_stay_refusal(problem):
        return reason
    if problem.system.transit != "exponential":
        if N > 2:
            return "beyond N = 2 the means need a fixed or an exponential stay"
        if isinstance(problem.stays, Geometric):
            return "it cannot sum over stays that come in slots"
        if isinstance(law, Geometric) and _longest_gap(law) > MAX_ATOMS * law.step:
            return "its sum over the slots would be too long"
        if (law.gamma_shape or 0) > LARGE_SHAPE:
            return "the law of the gaps is too narrow to integrate"
    elif isinstance(law, Empirical):
        if N * law.count > _MAX_SAMPLE_TERMS:
            return f"N times the number of measured gaps may be at most {_MAX_SAMPLE_TERMS:g}"
    elif not (law.gamma_shape or isinstance(law, Geometric)) and N > _MAX_INTEGRALS:
        return f"with this law of the gaps the means are limited to N ≤ {_MAX_INTEGRALS:,}"
    return None


def narrow_stay_refusal(problem: Problem) -> str | None:
    if problem.system.transit_cv and problem.system.transit_cv < _NARROWEST_STAY:
        return f"a transit_cv below {_NARROWEST_STAY:g} is too narrow to integrate: use 0"
    return None


def cost(problem: Problem) -> float:
    law = problem.law
    if isinstance(law, Empirical):
        return 0.01 + 2e-8 * problem.N * law.count
    return 0.01 + (2e-7 if law.gamma_shape or law.has_atoms else 5e-4) * problem.N


def solve(problem: Problem) -> dict[str, Estimate]:
    if parts(problem):
        return _exponential_law(problem)
    if problem.family == "steady":
        return _palm(problem)
    if problem.system.sources < math.inf:
        return _pair_of_sources(problem)
    if problem.system.transit == "exponential":
        log_exits, error = _takacs(problem.law, problem.N)
    else:
        log_odds, errors = odds_of_leaving(problem.law, problem.stays, np.ones(1))
        log_exits, error = float(log_odds[0]), float(errors[0])
    if math.isinf(log_exits):
        error = LOG_RANGE * EPSILON + problem.law.accuracy
    return means_from_log_exits(problem, log_exits, error)


def log_terms(log_ratios: Array) -> tuple[Array, Array]:
    """ln of the running products of ratios, and the rounding that each has gathered."""
    logs = np.cumsum(log_ratios)
    return logs, EPSILON * np.cumsum(np.abs(logs) + 2 * np.abs(log_ratios) + 4)


def _takacs(law: GapLaw, N: int) -> tuple[float, float]:
    """ln of the exits, Σ C(N, j) Π (1 − φ(i))/φ(i) over j ≥ 2 and i < j, and its error."""
    j = np.arange(1.0, N)
    log_odds, odds_errors = odds_against_transform(law, j)
    if np.isinf(log_odds).any():
        return float(log_odds[np.isinf(log_odds)][0]), 0.0
    logs, rounding = log_terms(log_odds + np.log((N - j) / (j + 1)))
    terms = np.exp(logs - logs.max())
    error = terms @ (rounding + np.cumsum(odds_errors)) / terms.sum()
    log_exits = math.log(N) + logs.max() + math.log(terms.sum())
    return log_exits, math.expm1(min(error + 4 * EPSILON * (abs(log_exits) + 8), 100))


def odds_against_transform(law: GapLaw, s: Array) -> tuple[Array, Array]:
    """ln (1 − φ)/φ and its error, with φ = E exp(−s·gap) the chance that s stays outlast a gap."""
    if law.gamma_shape:
        exponent = law.gamma_shape * np.log1p(s * law.scale)
        return exponent + np.log(-np.expm1(-exponent)), 4 * EPSILON * (1 + exponent)
    if isinstance(law, Geometric):
        exponent = s * law.step
        log_odds = exponent + np.log(-np.expm1(-exponent)) - math.log(law.alpha)
        return log_odds, 4 * EPSILON * (1 + exponent + np.abs(log_odds))
    batch = 64 if not isinstance(law, Empirical) else max(1, 2**21 // law.count)
    parts = [
        odds_of_leaving(law, _EXPONENTIAL, s[start : start + batch])
        for start in range(0, len(s), batch)
    ]
    log_odds, errors = np.concatenate(parts, axis=1)
    return log_odds, errors


def odds_of_leaving(law: GapLaw, stay: GapLaw, speeds: Array) -> tuple[Array, Array]:
    """ln P(stay/speed ≤ gap) / P(stay/speed > gap) for each speed, and its error."""
    if isinstance(law, Empirical):
        scaled = np.outer(speeds, law.gaps)
        if stay == _EXPONENTIAL:
            chances = np.array([-np.expm1(-scaled).mean(axis=1), np.exp(-scaled).mean(axis=1)])
        else:
            chances = np.array([stay.cdf(scaled).mean(axis=1), stay.sf(scaled).mean(axis=1)])
        errors = np.zeros_like(chances)
    elif isinstance(stay, Empirical):
        # The roles are swapped: the mean is taken over the measured stays.
        lengths = np.outer(1 / speeds, stay.gaps) * (1 - TIE * law.has_atoms)
        chances = np.array([law.sf(lengths).mean(axis=1), law.cdf(lengths).mean(axis=1)])
        errors = np.full_like(chances, 0 if law.is_builtin else EPSILON)
    elif isinstance(law, Geometric):
        gaps, masses, _ = atoms(law, _longest_gap(law))
        scaled = np.outer(speeds, gaps) * (1 + TIE / 4)  # an exit comes before an entry that ties
        chances = np.array([stay.cdf(scaled) @ masses, stay.sf(scaled) @ masses])
        errors = TIE * chances * (1 + 1 / stay.cv)
    else:
        chances, errors = _integrated_chances(law, stay, speeds)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.where(chances < 1e3 * TINY, 0, chances))
        # A rounding of a time moves a narrow stay's tails by more than a rounding.
        rounding = 20 * EPSILON * (1 + np.abs(logs)) * (1 + 1 / stay.cv) + law.accuracy
        return logs[0] - logs[1], (errors / chances + rounding).sum(axis=0)


def _longest_gap(law: Geometric) -> float:
    """Longer ones have a chance below the range of a float."""
    return law.step + LOG_RANGE / law.tail_rate


def _integrated_chances(law: GapLaw, stay: GapLaw, speeds: Array) -> tuple[Array, Array]:
    """That the stay ends first and that the gap does, as [2, speed], integrated over ln(stay)."""
    of_stays = np.append(stay.quantile(_CHANCES), stay.upper_quantile(_TAIL))
    of_stays = np.maximum(np.append(of_stays / speeds[0], of_stays.min() / speeds[-1]), 1e-300)
    of_stays = of_stays[np.isfinite(of_stays)]
    shortest, longest = of_stays.min(), of_stays.max()
    of_gaps = np.append(law.quantile(_CHANCES), [law.smallest, law.largest])
    cuts = np.append(of_stays, of_gaps[(of_gaps > shortest) & (of_gaps < longest)])

    def integrand(log_t: Array) -> tuple[Array, Array]:
        t = np.exp(log_t)
        scaled = np.outer(t, speeds)
        density = scaled * stay.pdf(scaled)
        values = np.c_[law.sf(t)[:, None] * density, law.cdf(t)[:, None] * density]
        errors = (law.accuracy + 4 * EPSILON / stay.cv) * values
        if not law.is_builtin:  # its upper tail may be 1 − cdf
            errors[:, : len(speeds)] += EPSILON * density * (t < law.largest)[:, None]
        return values, errors

    found = integrate(
        integrand, np.unique(np.log(cuts)), tolerance=1e-14, rounds=12, most_panels=4000
    )
    chances, errors = (part.reshape(2, -1) for part in found)
    # A wide gamma stay is mostly shorter than any float. Gaps that short are bracketed.
    before, tie = stay.cdf(shortest * speeds), float(law.cdf(shortest))
    chances += np.outer([1 - tie / 2, tie / 2], before)
    return chances, errors + tie / 2 * before + stay.sf(longest * speeds)


def _palm(problem: Problem) -> dict[str, Estimate]:
    """The odds that an entry finds room are Σ C(c, j) Π (1 − φ(i))/φ(i), over j ≥ 1 and i ≤ j."""
    places, log_rate = problem.N - 1, -math.log(problem.law.mean)
    i = np.arange(1.0, places + 1)
    log_leaving, errors = odds_against_transform(problem.law, i)
    if not np.isfinite(log_leaving).all():
        raise ArithmeticError("the Laplace transform of the gaps is past the range of a float")
    log_ratios = log_leaving + np.log((places - i + 1) / i)
    log_odds, error = log_sum_of_products(log_ratios)
    weights = np.exp(np.cumsum(log_ratios) - log_odds)
    error = math.expm1(min(error + float(weights @ np.cumsum(errors)), 100))
    log_refused = -float(np.logaddexp(0, log_odds))
    # A full channel is left at the rate c, as often as an entry takes its last place.
    log_full = log_rate + log_refused + log_leaving[-1] - math.log(places)
    return {
        "refused_share": share_against(log_odds, error),
        "full_share": Estimate.from_log(log_full, error + errors[-1]),
        "throughput": Estimate.from_log(log_rate - np.logaddexp(0, -log_odds), error),
    }


def _pair_of_sources(problem: Problem) -> dict[str, Estimate]:
    """An empty channel waits 1/x for an entry. That particle then leaves, unless one of the other
    sources comes first. Those enter at the rate y = x(M − 1)/M."""
    others = problem.law.in_units_of(1 - 1 / problem.system.sources)
    x, y = 1 / problem.law.mean, 1 / others.mean
    if problem.system.transit == "fixed":
        log_exits, error = -y - math.log(-math.expm1(-y)), 4 * EPSILON * (min(y, LOG_RANGE) + 8)
    else:
        found = odds_of_leaving(others, problem.stays, np.ones(1))
        log_exits, error = (float(part[0]) for part in found)
    time = (1 + math.exp(log_exits)) / x + 1 / y
    return {
        "mean_time": Estimate.of(time, time * (error if math.isfinite(log_exits) else EPSILON)),
        "mean_exits": Estimate.from_log(log_exits, error),
    }


def _delay(problem: Problem) -> tuple[float, float]:
    """By how much the hazard is late, and the most by which that may be wrong.

    It lies between 0 and the mean of the longest of N stays. A stream that starts at t = 0 is also
    ahead of its mean rate by (cv² − 1)/2 entries, or behind by up to one (Lorden's bound).
    """
    filling = math.log(problem.N) + 1
    return filling / 2, filling / 2 + problem.law.mean * (1 + problem.law.cv**2)


def _exponential_law(problem: Problem) -> dict[str, Estimate]:
    """The hazard sets in once the channel has filled, and is then one over the mean."""
    mean, (delay, doubt) = routing.solve(*parts(problem))["mean_time"], _delay(problem)
    if not mean.has_value or doubt > _NEGLIGIBLE * mean.value:
        return problem.refused(mean.note or "blockage is not rare")
    rate, share = 1 / (mean.value - delay), (mean.error + 2 * doubt) / mean.value
    hazard = rate * (problem.t - delay).clip(0)
    spread = hazard * share + rate * doubt * (problem.t > 0)
    error = error_of_chance(hazard, spread)
    return {
        "decay_rate": Estimate.of(rate, rate * share),
        "blocked": Estimate.of(-np.expm1(-hazard), error),
        "survival": Estimate.of_positive(np.exp(-hazard), error + 2e-16 * np.exp(-hazard), True),
    }
