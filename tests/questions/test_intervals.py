import numpy as np
import pytest
from helpers import ROOT, call, solve, strict_json

import blockage
from blockage import Empirical, Exponential
from blockage.numerics.gap_statistics import block_length

INPUTS = ROOT / "tests" / "data" / "inputs"
EXAMPLE = ROOT / "examples" / "made_up_gaps.csv"


def width(found, name="mean_time"):
    return np.log(found[f"{name}_high"] / found[f"{name}_low"]).item()


@pytest.mark.slow
@pytest.mark.parametrize("count", [100, 2000])
def test_intervals_cover_the_truth(count):
    rng, truth = np.random.default_rng(count), solve(2, Exponential(0.5)).mean_time
    records = [solve(2, Empirical(rng.exponential(2, count))) for _ in range(120)]
    covered = np.mean([found.mean_time_low <= truth <= found.mean_time_high for found in records])
    assert 0.9 <= covered <= 0.99


@pytest.mark.parametrize("count", [400, 50_000])
def test_the_width_is_that_of_the_delta_method(count):
    gaps = np.random.default_rng(1).exponential(2, count)
    short = np.mean(gaps < 1)
    # ⟨t⟩ = mean gap × (1 + 1/short)
    influence = gaps / gaps.mean() - (gaps < 1) / (short * (1 + short))
    expected = 2 * 1.96 * influence.std() / count**0.5
    assert width(solve(2, Empirical(gaps))) == pytest.approx(expected, rel=0.3)


def test_a_given_rate_leaves_only_the_shape_open():
    gaps = np.random.default_rng(2).exponential(0.2, 400)
    assert width(solve(2, Empirical(gaps, rate=5.1))) < width(solve(2, Empirical(gaps))) / 3


def test_correlated_gaps_say_less_than_as_many_independent_ones():
    rng = np.random.default_rng(3)
    gaps = np.repeat(rng.exponential(2, 200), 10)
    assert block_length(gaps) > 10 and block_length(rng.permutation(gaps)) == 1
    shuffled = width(solve(2, Empirical(rng.permutation(gaps))))
    assert 2 < width(solve(2, Empirical(gaps))) / shuffled < 5  # √10


@pytest.mark.parametrize("tau", [0.02, 1e-5])
def test_an_answer_that_rests_on_a_few_gaps_has_no_interval(tau):
    channel = blockage.Channel(
        N=2, tau=tau, entries=Empirical(np.random.default_rng(4).exponential(1, 100))
    )
    with pytest.warns(blockage.BlockageWarning) as caught:
        found = blockage.solve(channel)
    assert found.mean_time > 0 and np.isnan(found.mean_time_low) and np.isnan(found.mean_time_high)
    assert any("unknown" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_only_the_digits_that_the_data_support_are_printed():
    question = ["solve", "-N", 3, "--tau", 3, "--data", EXAMPLE, "--at", 50]
    assert "\nmean_time = 89 (95% interval " in call(*question).stdout
    found = strict_json(*question)
    assert (
        found["mean_time_error"] < 1e-6
        and 1.3 < found["mean_time_high"] / found["mean_time_low"] < 3
    )
    assert found["blocked_low"] < found["blocked"] < found["blocked_high"]
    assert found["survival_low"][0] == pytest.approx(1 - found["blocked_high"][0], abs=0.01)


@pytest.mark.slow
def test_a_study_has_the_intervals_of_solve(dataset_of):
    dataset = dataset_of(f"N: 2, tau: 3, data: {{file: {EXAMPLE}}}, methods: [exact, erlang_lower]")
    alone = solve(2, Empirical(blockage.read_events(EXAMPLE).gaps), tau=3)
    assert dataset.mean_time_high.sel(solver="exact") == alone.mean_time_high > alone.mean_time
    assert np.isnan(dataset.mean_time_low.sel(solver="erlang_lower"))


@pytest.mark.slow
def test_size_gives_the_fullest_window_beside_its_N():
    data = ["--data", INPUTS / "bursty_gaps.csv", "--precision", 0.1]
    found = strict_json("size", "--risk", "1%", "--at", 600, "--tau", 1, *data)
    assert found["fullest"] == 141 and found["N_low"] < found["N"] < found["N_high"]


@pytest.mark.slow
def test_a_bursty_record_is_said_not_to_fit_before_all_else(tmp_path):
    gaps = np.random.default_rng(5).exponential(np.tile([0.02] * 10 + [3] * 30, 25))
    np.savetxt(tmp_path / "gaps.txt", gaps, "%.3f")
    done = call("solve", "-N", 9, "--tau", 1, "--data", tmp_path / "gaps.txt", "--precision", 0.05)
    assert done.stderr.splitlines()[1].startswith("warning: the model does not fit this record")
    assert "does not fit" in done.stdout.splitlines()[0] and "burstier" in done.stderr


def test_the_replay_counts_the_first_event():
    data = ["--data", INPUTS / "first_event.csv", "--holds", "times"]
    assert strict_json("solve", "-N", 2, "--tau", 1, *data)["replay"]["observed"] == 1
