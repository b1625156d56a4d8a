import numpy as np
import pytest

import blockage
from blockage import Channel, Empirical
from blockage.records.model_checks import data_warnings

RNG = np.random.default_rng(3)
STEADY = RNG.exponential(1, 600)


def doubts_about(gaps, tau=1.0):
    return " ".join(data_warnings(Channel(N=3, tau=tau, entries=Empirical(gaps))))


def test_independent_gaps_rarely_raise_a_doubt():
    rng = np.random.default_rng(0)
    assert sum(bool(doubts_about(rng.exponential(1, 300))) for _ in range(300)) <= 2


@pytest.mark.parametrize(
    ("gaps", "tau", "doubt"),
    [
        (STEADY * np.tile([0.3, 3], 300), 1, "correlated"),
        (STEADY * np.linspace(1, 4, 600), 1, "drifts"),
        (np.sort(STEADY), 1, "sorted"),
        (STEADY, 0.01, "handful"),
        (STEADY + 1, 1, "smallest gap seen"),
    ],
)
def test_plain_departures_are_named(gaps, tau, doubt):
    assert doubt in doubts_about(gaps, tau)


def test_solve_warns_in_python_too():
    with pytest.warns(blockage.BlockageWarning, match="correlated"):
        blockage.solve(Channel(N=2, entries=Empirical(STEADY * np.tile([0.3, 3], 300))))


def test_replay_starts_empty_after_each_blockage_and_spares_ties():
    assert blockage.replay([5, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 5], N=3, tau=1) == 2
    assert blockage.replay([1, 0.1, 0.7, 0.1, 0.7], N=3, tau=0.8) == 0
