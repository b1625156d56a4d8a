"""Systems whose start, or whose rare long runs, would mislead a simulator that stops early."""

import pytest
from helpers import SIGMAS, strict_json
from related_helpers import ask

import blockage
from blockage import Lognormal, Pareto

pytestmark = pytest.mark.slow


def test_streams_that_start_in_step_are_taken_at_every_phase():
    # The two streams meet if their phases differ by less than τ, which is 2 in 10 of the time. The
    # channel is then blocked for 5 in every 10.
    law = Lognormal(0.1, 0.001)
    found = ask(
        law, "availability", method="auto", counter_rate=0.1, reopen_after=5, precision=0.005
    )
    assert found.availability_error.item() < 0.005
    assert abs(found.availability.item() - 0.9) < SIGMAS * found.availability_error.item()


def test_a_phase_against_the_schedule_is_forgotten_too():
    law = Lognormal(1, 1e-4)
    found = ask(
        law,
        "refused_share",
        method="simulation",
        N=2,
        when_full="refuse",
        schedule="0.5=3,4.5=0.111111111111",
        precision=0.02,
    )
    # Two entries come in each period. Both fall in the fast piece, 1/3 apart, for half of the
    # phases. For 1/9 of the others the second still comes within τ on one side or the other.
    overlap = 0.5 + 2 * (1 - 1 / 3) / (9 - 1 / 3)
    assert abs(found.refused_share.item() - overlap / 2) < SIGMAS * found.refused_share_error.item()


def test_heavy_tailed_streams_start_in_equilibrium():
    options = {"counter_rate": 10, "reopen_after": 2, "precision": 0.01}
    found = ask(Pareto(10, 1.1), "throughput", method="simulation", **options)
    assert abs(found.throughput.item() - 1.586) < 4 * found.throughput_error.item() < 0.07


def test_a_mean_allows_for_runs_that_miss_the_first_wave():
    options = "-N 2 --rate 1000 --channels 100 --routing any --reopen-after 1.2 --max-entries 2e7"
    found = strict_json("solve", *options.split(), "--observable", "mean_time")
    assert abs(found["mean_time"] - 26) < 2 * found["mean_time_error"]
    assert "first wave" in " ".join(found["warnings"])


def test_the_error_of_throughput_allows_for_a_whole_lost_entry():
    channel = blockage.Channel(N=3, tau=0.1694, entries=blockage.Uniform(1), reopen_after=0.0044)
    exact = blockage.solve(channel, "throughput", method="exact").throughput
    for seed in range(5):
        found = blockage.solve(channel, "throughput", method="simulation", seed=seed)
        assert abs(found.throughput - exact) < 5 * found.throughput_error
