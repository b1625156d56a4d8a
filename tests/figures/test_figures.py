import numpy as np
import pytest
from matplotlib.figure import Figure

import blockage
from blockage.figures import grid, save_figures, study_figures
from blockage.methods.core.table import METHODS, NAMED_METHODS

CURVE = "t: {from: 0, to: 4, points: 9}, runs: 2000, methods: [simulation, exact]"


@pytest.mark.parametrize(
    ("keys", "x_label"),
    [
        ("N: 3, lambda: [1, 2]", "load"),
        ("N: [2, 3, 4], lambda: 1", "$N$"),
        ("N: 3, lambda: 1/min, tau: [1s, 2s, 4s]", "(s)"),
        ("N: 2, lambda: 1, distribution: gamma, alpha: [2, 3, 4]", "shape of the gap law"),
        ("N: 2, lambda: [1, 2, 3], observables: survival, t: 2", "load"),
        ("N: 2, lambda: 1, observables: entered_open, t: 5", "$n$"),
        pytest.param(
            "N: [2, 3], lambda: [1, 2], tau: [1, 2], observables: [blocked, exited_blocked], "
            f"{CURVE}",
            "time",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_whichever_axes_vary_there_is_a_labelled_figure_with_data(dataset_of, keys, x_label):
    figures = [one for one in study_figures(dataset_of(keys)) if "collapse" not in one[0]]
    assert figures
    for _, figure, caption in figures:
        axes = figure.axes[0]
        assert x_label in figure.axes[-1].get_xlabel() + axes.get_xlabel() and caption
        assert "$" in axes.get_ylabel() + figure.get_supylabel()
        assert any(np.isfinite(line.get_ydata()).any() for line in axes.lines)
        figure.draw_without_rendering()


def test_laws_along_x_are_named_once_each(dataset_of):
    dataset = dataset_of("N: 2, lambda: 1, distribution: [weibull, pareto, uniform], alpha: [2, 3]")
    ((_, figure, _),) = study_figures(dataset)
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == [
        *(rf"{law}, $\alpha={alpha}$" for law in ("Weibull", "Pareto") for alpha in (2, 3)),
        "uniform",
    ]
    means = dataset.mean_time.values.ravel()
    assert figure.axes[0].lines[0].get_ydata().tolist() == means[:5].tolist()


def test_a_single_point_gets_no_figure(dataset_of, tmp_path):
    dataset = dataset_of("N: 3, lambda: 1, methods: [exact, erlang_lower]")
    assert save_figures(dataset, tmp_path / "figures") == ([], {}, [])
    assert list((tmp_path / "figures").iterdir()) == []


def test_each_bound_and_the_scaling_law_get_a_panel_over_the_exact_value(dataset_of):
    methods = ["exact", "kernel_lower", "erlang_lower", "kernel_upper", "asymptotic"]
    dataset = dataset_of(f"N: 5, lambda: [0.005, 0.05, 0.5], tau: 2, methods: {methods}")
    _, figure, _ = next(study_figures(dataset))
    ratios = {axes.get_title(): axes.lines[0].get_ydata() for axes in figure.axes[1:]}
    names = ["lower kernel", "Erlang bound", "upper kernel", "scaling law"]
    assert list(ratios) == [f"{name} / exact" for name in names]
    means = dataset.mean_time.squeeze().values
    np.testing.assert_allclose(list(ratios.values()), means[1:] / means[0])
    assert [axes.get_yscale() for axes in figure.axes[1:]] == ["log", *["linear"] * 3]


def test_figures_tell_each_methods_role_from_its_name():
    for name in NAMED_METHODS:
        method = METHODS[name]
        assert grid.is_solver(name) == (method.kind == "solver")
        assert grid.is_bound(name) == (method.kind in ("lower", "upper"))
        assert (name in grid.SAMPLED) == method.sampled


def test_the_scaling_figures_show_the_datas_values(dataset_of):
    dataset = dataset_of(
        "N: 3, lambda: [0.001, 0.01, 0.1], tau: 2, methods: [exact, erlang_lower, kernel_upper]"
    )
    figures = {name: figure.axes[0] for name, figure, _ in study_figures(dataset)}
    x, y = figures["mean_time"].lines[0].get_data()
    assert (
        x.tolist() == [0.002, 0.02, 0.2]
        and y.tolist() == (dataset.mean_time[0].values.ravel() / 2).tolist()
    )
    assert len(figures["mean_time"].collections) == 1
    assert figures["collapse"].lines[0].get_ydata()[0] == pytest.approx(1, abs=0.003)


@pytest.mark.slow
def test_a_study_without_values_still_gets_its_files(dataset_of, tmp_path):
    dataset = dataset_of("N: 3, lambda: [0.01, 0.02], methods: exact, trajectory: true")
    dataset["mean_time"] *= np.nan
    dataset["entry_time"][:] = np.nan
    save_figures(dataset, tmp_path / "figures")
    names = sorted(path.name for path in (tmp_path / "figures").iterdir())
    assert names == ["mean_time.pdf", "mean_time.png", "trajectory.pdf", "trajectory.png"]


@pytest.mark.slow
def test_the_trajectory_blocks_at_its_end_and_not_before(dataset_of):
    times = dataset_of("N: 4, lambda: 0.8, trajectory: true").entry_time.values
    windows = times[3:] - times[:-3]
    assert windows[-1] < 1 and np.all(windows[:-1] >= 1)


FOUR_AXES = (
    "N: [2, 3, 4, 5, 6], lambda: [0.1, 0.3, 1], transit: [fixed, exponential], tau: [1, 2], "
    "methods: exact"
)


def test_the_plain_name_always_exists_and_further_files_are_named_by_their_values(dataset_of):
    figures = {stem: figure for stem, figure, _ in study_figures(dataset_of(FOUR_AXES))}
    assert {"mean_time", "mean_time_tau=2_transit=exponential"} <= figures.keys()
    panels = figures["mean_time"].axes
    assert [axes.get_title("left") for axes in panels] == ["(a)", "(b)", "(c)", "(d)"]
    assert max(len(axes.lines) for axes in panels) == 5


def test_a_study_draws_the_figures_that_it_names(dataset_of):
    keys = "x: N, colour: lambda, panels: transit, width: column, labels: {y: cost $5, N: grains}"
    keys = "{paper: {" + keys + "}}"
    figures = {s: f for s, f, _ in study_figures(dataset_of(f"{FOUR_AXES}, figures: {keys}"))}
    paper = figures["paper"]
    assert paper.get_figwidth() == 3.4 and paper.get_supylabel() == r"cost \$5"
    assert paper.axes[-1].get_xlabel() == "grains" and len(paper.axes) == 2
    paper.draw_without_rendering()
    assert paper.legends[0].get_window_extent().y1 < paper.axes[-1].bbox.y0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"a": {"x": "M"}}, "dim"),
        ({"a": {"width": "wide"}}, "width must"),
        ({"../a": {}}, "name may"),
    ],
)
def test_a_bad_figure_is_refused_when_planning(keys, cause):
    with pytest.raises(blockage.InputError, match=cause):
        blockage.sweep(N=2, rate=1, figures=keys, threads=1)


def test_a_users_axes_get_a_clear_legend_and_true_type_fonts(dataset_of, tmp_path):
    axes = Figure(figsize=(3.4, 2.5)).add_subplot()
    dataset = dataset_of("N: [2, 3, 4, 5, 6], lambda: [0.01, 0.1, 0.3, 1], methods: exact")
    blockage.plot(dataset, "collapse", ax=axes).savefig(tmp_path / "a.pdf")
    box = axes.get_legend().get_window_extent()
    points = np.concatenate(
        [axes.transData.transform(line.get_xydata()) for line in axes.lines[:5]]
    )
    assert not box.count_contains(points) and b"Type3" not in (tmp_path / "a.pdf").read_bytes()


def test_a_sweep_in_kilohertz_is_drawn_in_kilohertz(dataset_of):
    axes = blockage.plot(dataset_of("N: 2, lambda: [1kHz, 2kHz, 5kHz], tau: 1us")).axes[0]
    assert "kHz" in axes.get_xlabel() and axes.lines[0].get_xdata() == pytest.approx([1, 2, 5])
