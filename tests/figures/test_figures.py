import numpy as np
import pytest

from blockage.figures import save_figures, study_figures

CURVE = "t: {from: 0, to: 4, points: 9}, runs: 2000, methods: [simulation, exact]"


@pytest.mark.parametrize(
    ("keys", "x_label"),
    [
        ("N: 3, lambda: 1", "load"),
        ("N: [2, 3, 4], lambda: 1", "$N$"),
        ("N: 3, lambda: 1/min, tau: [1s, 2s, 4s]", "(s)"),
        ("N: 2, lambda: 1, distribution: [gamma, uniform], alpha: [2, 3]", ""),
        ("N: 2, lambda: [1, 2, 3], observables: survival, t: 2", "load"),
        ("N: 2, lambda: 1, observables: entered_open, t: 5", "$n$"),
        (
            "N: [2, 3], lambda: [1, 2], tau: [1, 2], observables: [blocked, exited_blocked], "
            f"{CURVE}",
            "time",
        ),
    ],
)
def test_whichever_axes_vary_there_is_a_labelled_figure_with_data(dataset_of, keys, x_label):
    figures = list(study_figures(dataset_of(keys)))
    assert figures
    for _, figure, caption in figures:
        axes = figure.axes[0]
        assert x_label in axes.get_xlabel() and "$" in axes.get_ylabel() and caption
        assert any(np.isfinite(line.get_ydata()).any() for line in axes.lines)
        figure.draw_without_rendering()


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


def test_a_study_without_values_still_gets_its_files(dataset_of, tmp_path):
    save_figures(
        dataset_of("N: 9, lambda: 0.01, methods: numerical, trajectory: true"), tmp_path / "figures"
    )
    names = sorted(path.name for path in (tmp_path / "figures").iterdir())
    assert names == ["mean_time.pdf", "mean_time.png", "trajectory.pdf", "trajectory.png"]


def test_the_trajectory_blocks_at_its_end_and_not_before(dataset_of):
    times = dataset_of("N: 4, lambda: 0.8, trajectory: true").entry_time.values
    windows = times[3:] - times[:-3]
    assert windows[-1] < 1 and np.all(windows[:-1] >= 1)
