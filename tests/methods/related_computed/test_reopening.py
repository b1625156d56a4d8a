"""One channel that reopens."""

import math
from fractions import Fraction
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from related_helpers import CURVES, MEANS, ask, assert_covers, reason
from scipy import special

import blockage
from blockage.methods.systems.reopening.next_entry import mean_wait

STEADY = ["throughput", "availability"]


def assert_wait(law, w, truth, accuracy):
    law = blockage.Channel(N=2, entries=law).entries
    wait, error = mean_wait(law, w)
    assert abs(wait - truth) <= error <= accuracy * max(truth, law.mean)


@pytest.mark.parametrize("w", [1e-9, 0.7, 6, 1e3, 1e40])
def test_the_wait_for_two_exponential_phases(w):
    assert_wait(blockage.Gamma(rate=1, alpha=2), w, (3 + math.exp(-2 * w)) / 2, 1e-12)


@pytest.mark.parametrize("w", [0.3, 1, 2.01, 1e12])
def test_the_wait_for_uniform_gaps(w):
    terms = ((k - w) ** k * math.exp(w - k) / math.factorial(k) for k in range(3) if k <= w)
    assert_wait(blockage.Uniform(rate=1), w, sum(terms) / 2 - w if w < 3 else 1 / 3, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "gaps", "accuracy"), [(0.1, 3, 1e-5), (400, 5.02, 1e-5), (4e4, 2.003, 1e-4)]
)
def test_the_lattice_meets_the_gamma_series(alpha, gaps, accuracy):
    series = mean_wait(blockage.Gamma(rate=1, alpha=alpha), gaps * alpha)[0]

    class OwnGamma(blockage.GapLaw):
        def _cdf(self, z):
            return special.gammainc(alpha, z)

        def _quantile(self, p):
            return special.gammaincinv(alpha, p)

    assert_wait(OwnGamma(rate=1), gaps * alpha, series, accuracy)


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "w"), [(1.1, 2), (1.5, 1e6)])
def test_the_wait_for_a_heavy_tail_by_laplace_inversion(alpha, w):
    def wait_transform(s):
        tail = mp.exp(s) * s ** (alpha - 1) * mp.gammainc(1 - alpha, s)
        return (1 / (mp.mpf(alpha) - 1) / tail - 1) / s**2

    truth = float(mp.invertlaplace(wait_transform, w))
    assert_wait(blockage.Pareto(rate=1, alpha=alpha), w, truth, 1e-3)


def exact_wait(gaps, w):
    positive = [Fraction(gap) for gap in gaps if Fraction(gap)]

    @cache
    def wait(left):
        return -left if left <= 0 else sum(wait(left - gap) for gap in positive) / len(positive)

    # Entries that come with the first one in are counted by the gaps of zero that follow it.
    return float(wait(Fraction(w)))


@pytest.mark.parametrize("w", ["0.05", "0.1", "0.3", "0.6", "0.61", "9.9"])
def test_a_measured_entry_just_at_the_reopening_gets_in(w):
    gaps = ["0", "0.1", "0.2", "0.2", "0.7"]
    assert_wait(
        blockage.Empirical([float(gap) for gap in gaps]), float(w), exact_wait(gaps, w), 1e-9
    )


@pytest.mark.slow
def test_the_wait_for_measured_gaps_off_any_grid_or_long_after():
    gaps = [1 / 3, math.sqrt(2), math.pi / 4]
    assert_wait(blockage.Empirical(gaps), 5.0, exact_wait(gaps, 5.0), 1e-3)
    # On its grid, a renewal process is late by (E[gap²]/E[gap] − step)/2 in the end.
    assert_wait(blockage.Empirical([1, 2]), 1e8 + 0.25, (2.5 / 1.5 - 1) / 2 + 0.75, 1e-5)


def test_periodic_entries_have_a_cycle_that_can_be_counted():
    # Entries at 0.4, 0.8 and 1.2 block; those at 1.6 and 2.0 are lost; that at 2.4 gets in.
    found = ask(blockage.Empirical([0.4]), STEADY, N=3, reopen_after=1.2)
    assert_covers(found, "throughput", 3 / 2.0, 1e-9)
    assert_covers(found, "availability", 0.8 / 2.0, 1e-9)


@pytest.mark.parametrize("method", ["exact", "numerical"])
@pytest.mark.parametrize(
    ("rate", "system"),
    [
        (1e3, {"N": 3}),
        (4900, {"N": 5001}),
        (2, {"N": 4, "transit": "exponential"}),
        (1, {"counter_rate": 0.5, "transit": "gamma", "transit_cv": 2}),
    ],
)
def test_with_poisson_entries_a_cycle_is_a_blocking_time_and_a_closure(method, rate, system):
    time = ask(rate, "mean_time", method="auto", **system).mean_time.item()
    found = ask(rate, STEADY, method=method, reopen_after=1e9, **system)
    available = time / (time + 1e9)
    assert_covers(found, "availability", available, 1e-3)
    assert_covers(found, "throughput", (rate + system.get("counter_rate", 0)) * available, 1e-3)


@pytest.mark.parametrize(
    ("law", "N", "w", "throughput"),
    [
        (blockage.Empirical([1, 2]), 2, 5, 1 / 1.5),
        (blockage.Exponential(rate=1e-3), 500, 5, 1e-3),
        (blockage.Pareto(rate=1, alpha=0.5), 2, 5, 0),
        (blockage.Uniform(rate=3), 2, 0, 6),
    ],
)
def test_a_channel_that_is_as_good_as_always_open_passes_all(law, N, w, throughput):
    found = ask(law, STEADY, N=N, reopen_after=w)
    assert_covers(found, "throughput", throughput, 1e-11)
    assert_covers(found, "availability", 1, 1e-11)


def test_a_very_late_reopening_gives_the_plain_channel():
    names = [*MEANS, *CURVES, "open_fraction", "decay_rate", "entered_open"]
    plain, late = ask(1, names, [0.5, 4], N=3), ask(1, names, [0.5, 4], N=3, reopen_after=1e9)
    for name in names:
        assert late[name].values.tolist() == plain[name].values.tolist()


def test_a_channel_that_reopens_at_once_is_a_markov_chain():
    # At N = 2 the count then flips between 0 and 1, and all who enter leave.
    t, rate = np.array([0, 0.3, 4, 1e5]), 1.5
    found = ask(rate, ["exited", "open_fraction"], t, N=2, transit="exponential", reopen_after=0)
    inside = -np.expm1(-(2 * rate + 1) * t) * rate / (2 * rate + 1)
    assert_covers(found, "exited", rate * t - inside, 1e-5)
    assert_covers(found, "open_fraction", np.ones(4), 1e-6)


def test_the_open_fraction_by_laplace_inversion():
    rate, w, t = 1.5, 2, [1, 2.5, 7]

    def after_cycles(cycles, time):
        def transform(s):
            blocks = rate**2 / ((s + rate) * (s + rate + 1) - rate)
            return blocks**cycles * (1 - blocks) / s

        return mp.invertlaplace(transform, time - cycles * w)

    truth = [sum(after_cycles(k, time) for k in range(math.ceil(time / w))) for time in t]
    system = {"N": 2, "transit": "exponential", "reopen_after": w}
    truth.append(ask(rate, "availability", **system).availability.item())
    assert_covers(ask(rate, "open_fraction", [*t, 1e6], **system), "open_fraction", truth, 1e-5)


def test_what_has_no_cycle_is_refused():
    system = {"N": 2, "reopen_after": 1}
    assert "schedule" in reason(1, "throughput", schedule="1=1,1=2", **system)
    assert "Poisson" in reason(blockage.Uniform(rate=1), "throughput", counter_rate=1, **system)
    assert "once a channel can reopen" in reason(1, "flux", 3, **system)
