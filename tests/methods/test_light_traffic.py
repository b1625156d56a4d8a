"""Few entries, with gaps that are not Poisson, so that they do not come at their mean rate."""

import math

import numpy as np
import pytest
from helpers import SIGMAS, assert_agree
from scipy import integrate, special

import blockage
from blockage import Exponential, Gamma, Lognormal, Schedule, Weibull
from blockage.methods.systems.renewals import cluster, entries_within

EXPONENTIAL = {"transit": "exponential"}


def gamma(rate, alpha):
    return Gamma(rate, alpha, normalise=True)


@pytest.mark.parametrize("alpha", [0.4, 1.5, 4, 30])
def test_the_renewal_function_of_gamma_gaps(alpha):
    x = np.array([1e-4, 0.03, 0.7, 5, 30, 400])
    shapes = alpha * np.arange(1, 2000)[:, None]
    expected = special.gammainc(shapes, alpha * x).sum(axis=0)
    found, error = entries_within(gamma(1, alpha), x)
    assert np.all(np.abs(found - expected) <= error + 1e-3 * expected)


@pytest.mark.parametrize(("alpha", "count"), [(0.6, 1), (2.5, 2), (3, 5)])
def test_a_cluster_with_exponential_stays(alpha, count):
    """The k-th gap of a cluster is then tilted by exp(−k gap), which leaves it a gamma variable."""
    law, k = gamma(1e-6, alpha), np.arange(1, count + 1)
    found = cluster(law, Exponential(1), count)
    assert found.age == pytest.approx(np.sum(alpha / k), rel=0.06)
    assert found.log_chance == pytest.approx(-alpha * np.log1p(k * law.scale).sum(), abs=0.3)


@pytest.mark.slow
def test_a_pair_that_comes_long_before_the_mean_gap():
    """Only the first two entries count: the second must come within the first one's stay."""
    law = gamma(1e-5, 2.5)
    question = {"N": 2, "entries": law, "observables": "blocked", "t": 200} | EXPONENTIAL
    found = [blockage.solve(**question, seed=seed) for seed in range(16)]
    values, errors = np.transpose([(one.blocked.item(), one.blocked_error.item()) for one in found])
    expected = integrate.quad(
        lambda gap: law.pdf(gap) * math.exp(-gap) * law.cdf(200 - gap), 0, 60, epsabs=0
    )[0]
    assert np.all(errors < 0.02 * expected)
    assert abs(values.mean() - expected) < SIGMAS * errors.mean() / math.sqrt(len(found))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("N", "law", "system", "t"),
    [
        (2, gamma(0.02, 2), {"schedule": Schedule([60, 90], [0.3, 1])} | EXPONENTIAL, [130, 900]),
        (2, gamma(0.002, 0.6), {"schedule": Schedule([40, 50, 30], [0, 1, 0.3])}, [100, 3000]),
        (3, Lognormal(0.1, 1.2, normalise=True), {"schedule": Schedule([99, 99], [1, 0.1])}, [400]),
        (2, Weibull(2e-4, 0.7, normalise=True), EXPONENTIAL, [100]),
        (9, Weibull(2e-3, 1.8, normalise=True), {"counter_rate": 1e-3}, [400, 5000]),
        (2, gamma(1e-3, 0.7), {"counter_rate": 5e-4} | EXPONENTIAL, [500]),
        (2, gamma(0.06, 2), {"channels": 2} | EXPONENTIAL, [150, 2000]),
        (2, gamma(0.01, 0.8), {"channels": 2}, [900]),
    ],
    ids=repr,
)
def test_against_simulation(N, law, system, t):
    channel = blockage.Channel(N=N, entries=law, **system)
    rare, plain = (
        blockage.solve(channel, "blocked", t, method, precision=0.012)
        for method in ("rare_event", "simulation")
    )
    assert_agree(rare, plain, "blocked", SIGMAS, within=0.05)
