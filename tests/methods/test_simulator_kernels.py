"""Speed has cost no accuracy."""

import bisect
import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest
from direct import estimate
from helpers import SIGMAS
from llvmlite import binding
from scipy import stats

from blockage import Empirical, Exponential, Gamma, Lognormal, Pareto, Uniform, Weibull
from blockage.methods.core.problem import Problem
from blockage.methods.simulation import elementary, jit, samplers, windows
from blockage.methods.simulation.clock import Ticks, new_clock, ticks_for_windows

pytestmark = pytest.mark.slow

UNLIMITED = np.array([10**18])
LAWS = [
    Exponential(2),
    Gamma(1, 0.2),
    Gamma(3, 1.01),
    Gamma(1, 2.5),
    Gamma(1, 300),
    Weibull(1, 0.5),
    Weibull(2, 4),
    Lognormal(1, 1.5),
    Pareto(1, 0.5),
    Pareto(2, 30),
    Uniform(3),
]


def gaps_of(source, count):
    out = np.empty(count)
    samplers.draw_gaps(source, count, out)
    return out


def plain_runs(gaps, N, horizon=np.inf):
    """(entry times, whether it blocked) of each run, by the definition."""
    times = []
    for gap in gaps:
        times.append(gap + (times[-1] if times else 0))
        if times[-1] >= horizon or (len(times) >= N and times[-1] - times[-N] < 1):
            yield times, times[-1] < horizon
            times = []


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_each_sampler_matches_its_law_from_the_smallest_gaps_to_the_far_tail(law):
    count = 10**7
    tail = np.array([1e-6, 1e-5, 1e-4, 1e-3, 1e-2])
    levels = np.concatenate([[0], tail, np.linspace(0.05, 0.95, 37), 1 - tail[::-1], [1]])
    gaps = gaps_of(samplers.make_source(law, b"law"), count)
    found = np.diff([0, *np.searchsorted(np.sort(gaps), law.quantile(levels[1:-1])), count])
    expected = count * np.diff(levels)
    assert stats.chisquare(found, expected).pvalue > 1e-5
    assert np.all(np.abs(found - expected) < SIGMAS * np.sqrt(expected))
    ranks = law.cdf(gaps[: 10**6]) - 0.5
    for power in (1, 2):  # Box–Muller makes pairs that share a radius
        a = stats.zscore(ranks**power)
        for lag in (1, 63, 64, 128, 1024):
            assert abs(a[lag:] @ a[:-lag] / len(a)) < SIGMAS / 1000


def test_measured_gaps_are_drawn_evenly():
    gaps = gaps_of(samplers.make_source(Empirical([0, 1, 1, 5, 9]), b"x"), 10**6)
    assert (
        stats.chisquare(np.unique(gaps, return_counts=True)[1], [2e5, 4e5, 2e5, 2e5]).pvalue > 1e-5
    )


def test_elementary_functions_are_good_to_rounding():
    rng = np.random.default_rng(0)
    small = 10 ** rng.uniform(-16, 0, 3000)
    for ours, theirs, points in (
        (elementary.log, np.log, [*small, *(1 - small), *10 ** rng.uniform(-300, 300, 3000)]),
        (elementary.exp, np.exp, rng.uniform(-700, 700, 3000)),
        (elementary.expm1, np.expm1, [*small, *rng.uniform(0, 50, 3000)]),
        (elementary.sine, np.sin, rng.uniform(-np.pi / 4, np.pi / 4, 3000)),
    ):
        np.testing.assert_allclose([ours(x) for x in points], theirs(points), rtol=2e-15)


def test_the_generator_is_xoshiro256_plus_plus():
    source = samplers.make_source(Uniform(1), b"x")
    source.state[:: samplers.LANES] = [1, 2, 3, 4]
    first_lane = gaps_of(source, 1024)[:: samplers.LANES][:4]
    published = np.array([41943041, 58720359, 3588806011781223, 3591011842654386])
    assert first_lane.tolist() == (((published >> 12) + 0.5) / 2**52).tolist()


def test_lanes_and_chunks_are_independent():
    rows = 20_000
    keys = [hashlib.sha256(f"stream/{chunk}".encode()).digest() for chunk in range(3)]
    lanes = np.hstack(
        [
            gaps_of(samplers.make_source(Uniform(1), key), 64 * rows).reshape(rows, 64)
            for key in keys
        ]
    )
    correlations = np.corrcoef(lanes.T)[np.triu_indices(192, 1)] * np.sqrt(rows)
    assert stats.kstest(correlations, "norm").pvalue > 1e-5 and np.abs(correlations).max() < 5.5


def test_neighbouring_points_and_seeds_are_independent():
    def exits(rate, tau, seed):
        law = Exponential(rate)
        return float(
            estimate("simulation", 3, law, "mean_exits", (), tau, runs=300, seed=seed).value
        )

    table = np.array(
        [
            [exits(*point, seed) for point in ((1, 1), (1 + 1e-9, 1), (0.5, 2))]
            for seed in range(400)
        ]
    )
    columns = np.vstack([table[1:].T, table[:-1, 0]])
    assert np.abs(np.corrcoef(columns)[np.triu_indices(4, 1)]).max() < SIGMAS / 20


@pytest.mark.parametrize(
    ("N", "law"),
    [
        (2, Exponential(0.3)),
        (3, Gamma(3, 2.5)),
        *[(N, Exponential(N / 2)) for N in (3, 4, 5, 6, 12, 13)],
        (5, Pareto(4, 0.6)),
        (66, Exponential(55)),
        (1000, Uniform(490)),
        (5000, Gamma(9950, 2)),
    ],
)
def test_the_tuned_scans_find_what_a_plain_loop_finds(N, law):
    gaps = np.minimum(gaps_of(samplers.make_source(law, b"scan"), 300_000), 100).tolist()
    exits = [len(times) - N for times, _ in plain_runs(gaps, N)]
    ticks = ticks_for_windows(law, N)
    tuned = windows.count_exits(
        ticks.source(b"scan"), new_clock(N), N, ticks.tau, len(exits), UNLIMITED
    )
    assert len(exits) > 10 and tuned == (sum(exits), sum(e * e for e in exits))

    t = np.array([0, 0.01, 0.0101, 0.9, 1, 1.5, 2.2, 7])
    runs = list(plain_runs(gaps, N, horizon=7.14))
    problem = Problem(N, law, ("survival", "exited", "entered_open"), t, 8 * N, 7 * N)
    tally = windows.for_curves(problem).draw(b"scan", len(runs), UNLIMITED)
    for i, time in enumerate(t):
        stopped = [len(times) - N for times, blocked in runs if blocked and times[-1] <= time]
        entered = [
            bisect.bisect_left(times, time)
            for times, blocked in runs
            if not (blocked and times[-1] <= time)
        ]
        left = sum(
            entry + 1 <= time
            for times, blocked in runs
            for entry in times[: -N if blocked else None]
        )
        assert (tally["blocked"][i], tally["exits"][0][i]) == (len(stopped), left)
        assert (
            tally["entered_open"][i].tolist() == np.bincount(entered, minlength=8 * N + 1).tolist()
        )
        assert (
            tally["exited_blocked"][i].tolist()
            == np.bincount(stopped, minlength=7 * N + 1).tolist()
        )


def test_a_late_clock_is_as_sharp_as_a_new_one():
    ticks = Ticks(Gamma(1.5, 2))
    late = new_clock(4)
    late[:] = 2**63 - 12345
    early, wrapped = (
        windows.count_exits(ticks.source(b"x"), clock, 4, ticks.tau, 5000, UNLIMITED)
        for clock in (new_clock(4), late)
    )
    assert early == wrapped


def test_a_window_too_long_for_the_clock_does_not_pass_for_a_short_one():
    """4,096 gaps of τ are 2^64 of the finest ticks."""
    N, ticks = 4097, ticks_for_windows(Exponential(1e-4), 4097)
    found = windows.count_exits(
        ticks.source(b"x"), new_clock(N), N, ticks.tau, 1, np.array([10**6])
    )
    assert found[0] == -1


def test_one_run_of_1e9_entries_keeps_its_resolution():
    """Windows miss τ by 1e-11, which a clock in floats would lose after a million entries."""
    ticks, N = Ticks(Empirical([0.5 + 5e-12, 0.9])), 3
    assert (
        windows.count_exits(ticks.source(b"x"), new_clock(N), N, ticks.tau, 1, np.array([10**9]))[0]
        == -1
    )
    ticks = Ticks(Empirical([0.5 - 5e-12, 0.9]))
    assert (
        windows.count_exits(ticks.source(b"x"), new_clock(N), N, ticks.tau, 1, np.array([10**4]))[0]
        >= 0
    )


_CLOCKS_AND_VALUES = """
import hashlib
import numpy as np
import blockage
from blockage.methods.simulation import clock, jit, samplers, windows
assert clock.WIDE_VECTORS == samplers.WIDE_VECTORS == jit.WIDE_VECTORS
found = []
for law in (blockage.Exponential(2), blockage.Gamma(3, 0.8), blockage.Weibull(1, 0.5),
            blockage.Pareto(1, 0.5)):
    ticks, times = clock.ticks_for_windows(law, 13), clock.new_clock(13)
    windows.count_exits(ticks.source(b"width"), times, 13, ticks.tau, 5000, np.array([10**6]))
    found.append(hashlib.sha256(times).hexdigest())
channel = blockage.Channel(N=4, entries=blockage.Gamma(3, 0.8))
solved = blockage.solve(channel, ["mean_time", "survival"], [3], "simulation")
found += [repr(solved[name].item()) for name in ("mean_time", "survival", "survival_error")]
"""


def test_loops_arranged_for_the_other_width_give_the_same_clock_and_values():
    """A machine uses one arrangement, so the other is forced, on a processor without AVX-512."""
    forcing = f"import {jit.__name__} as jit\njit.WIDE_VECTORS = {not jit.WIDE_VECTORS}"
    features = binding.get_host_cpu_features().flatten().replace("+avx512", "-avx512")
    there = subprocess.check_output(
        [sys.executable, "-c", f"{forcing}{_CLOCKS_AND_VALUES}print(*found)"],
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features},
        text=True,
        timeout=900,
    )
    exec(_CLOCKS_AND_VALUES, here := {})
    assert there.split() == here["found"] and len(set(here["found"])) == 7
