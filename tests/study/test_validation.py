import paper
import pytest
from helpers import thorough

from blockage.study.outputs.validation import complaints, validate

pytestmark = pytest.mark.slow
EVERYTHING = (
    "N: [2, 3], lambda: [0.2, 4], tau: 0.5, t: [0, 0.25, 0.5, 1, 1.7, 12], methods: "
    "[simulation, exact, erlang_lower, kernel_upper],"
    "observables: [mean_time, mean_exits, survival, blocked, blocking_density, flux, exited, "
    "entered_open,"
    "exited_blocked, correlation, partial_correlation, mean_gap]"
)


def test_the_papers_misprinted_mean_fails(dataset_of):
    dataset = dataset_of("N: 3, lambda: [0.5, 1], methods: [simulation, exact]")
    assert validate(dataset).passed.all()
    misprint = float(paper.mean_three(1, misprinted=True))
    assert misprint == pytest.approx(7.6846, abs=1e-4)
    dataset.mean_time.loc[{"method": "exact", "rate": 1}] = misprint
    (line,) = complaints(validate(dataset))
    assert "N = 3, rate = 1," in line and "7.68" in line


@pytest.mark.parametrize("first", [0, thorough(4)])
def test_a_correct_study_passes_even_on_few_runs(dataset_of, first):
    for seed in range(first, first + 4):
        runs = [3, 20, 300, 5000][seed % 4]
        table = validate(dataset_of(f"{EVERYTHING}, runs: {runs}", f"seed: {seed}"))
        assert table.comparisons.sum() > 2000
        assert complaints(table) == []


def test_each_kind_of_check_can_fail(dataset_of):
    sound = dataset_of(EVERYTHING.replace("N: [2, 3]", "N: 2") + ", runs: 1e5")
    for variable, method, check in [
        ("flux_bin_mean", "exact", "agreement of flux"),
        ("correlation_bin_mean", "exact", "agreement of correlation"),
        ("mean_time", "kernel_upper", "bracket of mean_time"),
        ("exited_blocked", "exact", "sum rule of blocked"),
        ("partial_correlation", "exact", "sum rule of correlation"),
    ]:
        dataset = sound.copy(deep=True)
        dataset[variable].loc[{"method": method}] *= 0.9
        assert any(line.startswith(check) for line in complaints(validate(dataset))), check


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_means_that_obey_walds_identity_but_not_the_curves_fail(dataset_of, factor):
    dataset = dataset_of(
        "N: 2, lambda: 1, methods: exact, t: {from: 0, to: 30, points: 301}, "
        "observables: [mean_time, mean_exits, survival]"
    )
    assert complaints(validate(dataset)) == []
    dataset["mean_time"] *= factor
    dataset["mean_exits"] = dataset.mean_time - 2
    failed = [line.split(" at ")[0] for line in complaints(validate(dataset))]
    assert failed == ["sum rule of mean_time", "sum rule of mean_exits"]


def test_more_exits_by_a_time_than_ever_fail(dataset_of):
    dataset = dataset_of(
        "N: 2, lambda: 1, methods: exact, t: 30, observables: [mean_exits, exited]"
    )
    assert complaints(validate(dataset)) == []
    dataset["mean_exits"] *= 0.99
    assert len(complaints(validate(dataset))) == 1


def test_tables_cut_short_are_no_failure(dataset_of):
    keys = EVERYTHING.replace("[0.2, 4]", "4").replace(", 12]", "]")
    assert validate(dataset_of(keys + ", runs: 1000, n_max: 4, m_max: 1")).passed.all()


def test_bins_that_only_rare_survivors_reach(dataset_of):
    keys = (
        "N: 5, lambda: 1, observables: flux, t: {from: 500, to: 2000, points: 12}, methods: "
        "[simulation, exact], runs: 2e4"
    )
    assert all(validate(dataset_of(keys, f"seed: {seed}")).passed.all() for seed in range(10))
