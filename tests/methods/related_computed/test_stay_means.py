"""The means with random stays, against closed forms and independent quadrature."""

import math

import mpmath as mp
import numpy as np
import pytest
from related_helpers import MEANS, ask, assert_covers, reason
from scipy import stats

import blockage


def log_transform(transit, cv, s):
    """ln E exp(−s·stay)."""
    cv, s = mp.mpf(cv), mp.mpf(s)
    if transit == "gamma":
        return -mp.log1p(s * cv**2) / cv**2
    return -2 * s / (1 + mp.sqrt(1 + 2 * s * cv**2))


@pytest.mark.parametrize("transit", ["gamma", "diffusive"])
@pytest.mark.parametrize(
    ("cv", "rate"), [(1e-3, 1e-30), (1e-3, 300), (0.5, 1), (100, 1e-6), (100, 1e6)]
)
def test_a_pair_with_poisson_entries_follows_the_transform_of_its_stay(transit, cv, rate):
    exits = 1 / mp.expm1(-log_transform(transit, cv, rate))
    found = ask(rate, MEANS, N=2, transit=transit, transit_cv=cv)
    assert_covers(found, "mean_exits", exits, 1e-7)
    assert_covers(found, "mean_time", (2 + exits) / rate, 1e-9)


@pytest.mark.parametrize(
    ("rate", "alpha", "cv"), [(1, 1e-3, 1e-3), (50, 3, 1), (1e-3, 2, 5), (1e-9, 0.3, 0.01)]
)
def test_a_pair_with_lognormal_gaps_and_stays_compares_two_normal_variables(rate, alpha, cv):
    with mp.workdps(30):
        variance = mp.log1p(mp.mpf(cv) ** 2)
        score = (mp.log(rate) - variance / 2) / mp.sqrt(variance + mp.mpf(alpha) ** 2)
        exits = mp.ncdf(-score) / mp.ncdf(score)
    law = blockage.Lognormal(rate=rate, alpha=alpha)
    found = ask(law, "mean_exits", N=2, transit="lognormal", transit_cv=cv)
    if exits < 1e300:
        assert_covers(found, "mean_exits", exits, 1e-9)
    else:
        assert "past the range" in found.mean_exits.attrs["note"]


def test_a_pair_with_measured_gaps_averages_over_them():
    gaps, stay = [0, 0.3, 0.3, 1, 2.5], stats.invgauss(0.25, scale=4)
    found = ask(blockage.Empirical(gaps), "mean_time", N=2, transit="diffusive", transit_cv=0.5)
    assert_covers(found, "mean_time", np.mean(gaps) * (1 + 1 / stay.sf(gaps).mean()), 1e-12)


def entries_to_block(N, transform):
    """From the chain of counts that entries leave behind, with no use of Takács's sum."""
    with mp.workdps(60):
        phi, steps = [mp.mpf(1), *(transform(mp.mpf(s)) for s in range(1, N))], mp.eye(N - 1)
        for inside in range(1, N):
            for kept in range(min(inside, N - 2) + 1):
                gone = inside - kept
                terms = ((-1) ** i * math.comb(gone, i) * phi[kept + i] for i in range(gone + 1))
                steps[inside - 1, kept] -= math.comb(inside, kept) * sum(terms)
        return 1 + mp.lu_solve(steps, mp.ones(N - 1, 1))[0]


def uniform_transform(low, high):
    return lambda s: (mp.exp(-s * low) - mp.exp(-s * high)) / (s * (mp.mpf(high) - low))


def pareto_transform(rate, alpha):
    return lambda s: alpha * mp.exp(s / rate) * mp.expint(alpha + 1, s / rate)


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        (blockage.Exponential(rate=1e-3), lambda s: 1 / (1 + 1000 * s)),
        (blockage.Exponential(rate=1e9), lambda s: 1 / (1 + s / 10**9)),
        (blockage.Gamma(rate=0.5, alpha=0.01), lambda s: (1 + 2 * s) ** -0.01),
        (blockage.Gamma(rate=2e6, alpha=1e6), lambda s: (1 + s / 2e6) ** -1e6),
        (blockage.Uniform(rate=2), uniform_transform(0, 0.5)),
        (blockage.Pareto(rate=8, alpha=0.25), pareto_transform(8, 0.25)),
        (blockage.Pareto(rate=1e-5, alpha=1.5), pareto_transform(1e-5, 1.5)),
        (blockage.Empirical([0, 0.5, 2]), lambda s: (1 + mp.exp(-s / 2) + mp.exp(-2 * s)) / 3),
        (stats.uniform(0.25, 0.5), uniform_transform(0.25, 0.75)),
    ],
)
def test_exponential_stays_with_any_gaps(law, transform):
    found = ask(law, "mean_exits", N=6, transit="exponential")
    with mp.workdps(60):
        assert_covers(found, "mean_exits", entries_to_block(6, transform) - 6, 1e-8)


def test_exponential_stays_at_a_large_limit_sum_erlangs_odds():
    N, rate, odds, entries = 100_000, 99_000, 1.0, 1.0
    for places in range(1, N):
        odds = 1 + odds * places / rate
        entries += odds
    assert_covers(ask(rate, MEANS, N=N, transit="exponential"), "mean_time", entries / rate, 1e-9)


@pytest.mark.parametrize("transit", ["gamma", "lognormal", "diffusive"])
def test_a_stay_that_hardly_varies_gives_the_plain_channel(transit):
    law = blockage.Weibull(rate=1, alpha=2)
    plain = ask(law, MEANS, N=2).mean_time.item()
    narrow, fixed = (ask(law, MEANS, N=2, transit=transit, transit_cv=cv) for cv in (1e-6, 0))
    assert narrow.mean_time.item() == pytest.approx(plain, rel=1e-10)
    assert fixed.mean_time.item() == plain


@pytest.mark.parametrize("rate", [1e-6, 0.5, 30])
@pytest.mark.parametrize(
    "system",
    [
        {"N": 2, "transit": "gamma", "transit_cv": 10},
        {"N": 2, "transit": "diffusive", "transit_cv": 0.1},
        {"N": 7, "transit": "exponential", "reopen_after": 1},
    ],
)
def test_erlangs_bound_holds_for_random_stays_and_is_tight_when_blockage_is_rare(rate, system):
    names, t = [*MEANS, "survival"], [0.3, 3, 300]
    bound, truth = ask(rate, names, t, "erlang_lower", **system), ask(rate, names, t, **system)
    for name in names if system["N"] > 2 else MEANS:
        assert np.all(bound[name] <= truth[name] + truth[f"{name}_error"])
    if rate == 1e-6:
        for near in (bound, ask(rate, "mean_time", method="asymptotic", **system)):
            assert near.mean_time.item() == pytest.approx(truth.mean_time.item(), rel=1e-4)


def test_what_has_no_formula_is_refused():
    assert "beyond N = 2" in reason(1, "mean_time", N=3, transit="gamma", transit_cv=0.5)
    weibull = blockage.Weibull(rate=1, alpha=2)
    assert "limited to N" in reason(weibull, "mean_time", N=10**6, transit="exponential")
