"""Fits, on runs that a plain simulation made."""

import math
import sys

import numpy as np
import pytest
from helpers import ROOT, call, solve, strict_json

import blockage
from blockage import Exponential, Gamma, InputError
from blockage.questions.fitting.hazards import cumulative_hazard

sys.path.append(str(ROOT / "benchmarks"))
from fits import KINDS, clogs, experiment

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::blockage.BlockageWarning")]


@pytest.mark.parametrize(("N", "load"), [(2, 0.013), (4, 0.77), (8, 3.9), (3, 9.3)])
def test_the_interpolated_law_of_times_is_the_exact_one(N, load):
    t = np.array([0.3, 0.9, 1.7, 4.4, 30]) / (1 + load / N)
    exact = solve(N, Exponential(load), ["survival", "blocking_density"], t[:4], "exact")
    hazard, rate = cumulative_hazard(Exponential(1), N, np.full(4, load), t[:4], True)
    assert hazard == pytest.approx(-np.log(exact.survival.values), rel=0.01)
    assert rate * np.exp(-hazard) == pytest.approx(exact.blocking_density.values, rel=0.05)


@pytest.mark.parametrize(("N", "law", "load"), [(3, Exponential(1), 0.7), (2, Gamma(1, 2), 1.1)])
def test_the_law_of_exits_is_exited_blocked_at_infinite_time(N, law, load):
    exact = solve(N, law.at_rate(load), "exited_blocked", math.inf, m_max=12).exited_blocked[0]
    hazard = cumulative_hazard(law, N, np.full(13, load), np.arange(1.0, 14), False)[0]
    assert -np.diff(np.exp(-np.append(0, hazard))) == pytest.approx(exact.values, rel=0.02)


def test_avalanche_sizes_of_a_pair_are_geometric():
    asked = ["--observable", "exited_blocked", "--at", "inf"]
    found, blocks = strict_json("solve", "-N", 2, "--rate", 1, *asked), 1 - 1 / math.e
    assert found["exited_blocked"][0] == pytest.approx(blocks * (1 - blocks) ** np.arange(31))
    assert "only exited_blocked" in call("solve", "-N", 2, "--rate", 1, *asked[2:], code=2).stderr


@pytest.mark.parametrize("kind", KINDS)
def test_the_ranges_cover_the_truth_and_a_mixture_is_rejected(kind):
    rng, covered, rejected, mixtures = np.random.default_rng(5), 0, 0, 0
    for _ in range(10):
        N, tau, runs = experiment(rng, kind)
        found = blockage.fit(**runs)
        covered += found.N_low <= N <= found.N_high and found.tau_low <= tau <= found.tau_high
        rejected += found.p_value < 0.05
        mixtures += blockage.fit(**experiment(rng, kind, mixed=30)[2]).p_value < 0.05
    assert covered >= 8 and rejected <= 3 and mixtures >= 5


def test_one_rate_leaves_N_open_unless_tau_is_known():
    times = clogs(np.random.default_rng(1), 4, 0.5, 0.8, 80)[0]
    with pytest.warns(blockage.BlockageWarning, match="measure at more rates"):
        found = blockage.fit(times, rate=0.8)
    assert found.N_low <= 3 and found.N_high >= 6 and found.tau_low < 0.5 < found.tau_high
    known = blockage.fit(times, rate=0.8, tau=0.5)
    assert (known.N_low, known.N_high) == (4, 4)


def test_other_gaps_as_far_as_the_computed_methods_reach():
    rng, law = np.random.default_rng(2), Gamma(1, 2)
    times = clogs(rng, 2, 1.5, 0.6, 300, lambda rng, size: rng.gamma(2, size=size))[0]
    found = blockage.fit(times, rate=0.6, N=2, entries=law)
    assert found.tau_low < 1.5 < found.tau_high < 1.25 * found.tau_low
    with pytest.raises(InputError, match="reaches N = 4"):
        blockage.fit(times, rate=1, N=9, entries=law)


def test_from_a_table_with_units_to_a_figure(tmp_path):
    rng, rows = np.random.default_rng(3), ["flow;minutes;stopped"]
    for rate in (12, 24, 48):
        for time in clogs(rng, 3, 1 / 60, rate, 60)[0]:
            rows.append(f"{rate};{min(time, 6):.4f};{'yes' if time > 6 else ''}".replace(".", ","))
    (tmp_path / "clogs.csv").write_text("\n".join([*rows, "12;NA;"]))
    options = [
        "--time",
        "minutes",
        "--unit",
        "min",
        "--rate-column",
        "flow",
        "--censored",
        "stopped",
    ]
    found = strict_json(
        "fit", "--data", tmp_path / "clogs.csv", *options, "--plot", tmp_path / "a.png"
    )
    assert (
        found["N"] == 3 and found["tau_low"] < 1 < found["tau_high"] and found["time_unit"] == "s"
    )
    assert "skipped 1 row" in found["warnings"][0] and (tmp_path / "a.png").exists()


def test_the_unit_of_rates_applies_to_one_rate_too():
    data = ["--data", ROOT / "examples/made_up_clogs.csv", "--time", "seconds", "--unit", "s"]
    apart = strict_json("fit", *data, "-N", 3, "--rate", 30, "--rate-unit", "/min")
    assert apart == strict_json("fit", *data, "-N", 3, "--rate", "0.5/s")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"times": [1, 2], "exits": [1, 2]}, "or how many"),
        ({"times": [1, 0]}, "run 2: its time"),
        ({"exits": [1.5, 2]}, "run 1: its exits"),
        ({"times": [1, 2], "censored": [1, 0]}, "two runs that clogged"),
        ({"times": [1, 2], "censored": [0]}, "each of the 2 runs"),
        ({"times": ["1s", "2s"]}, "has a unit"),
    ],
)
def test_bad_input_names_its_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        blockage.fit(rate=1, **given)
