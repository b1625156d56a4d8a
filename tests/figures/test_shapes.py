"""Cases, formulas, sizes and maps, the built-in limit figures, and the checks before a run."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

from blockage import BlockageWarning, InputError, fit, plot
from blockage.figures import check_figures, save_figures, study_figures
from blockage.figures.layout import Controls
from blockage.figures.pages import laid_out, pages_of

FLAGS = {
    "flag_values": np.arange(5),
    "flag_meanings": "ok not_applicable budget_spent out_of_range failed",
}
PLAIN = {"method": ["exact"], "distribution": ["exponential"], "alpha": [1.0], "tau": [1.0]}


def made_up(name, formula, figures=None, /, **coordinates):
    """A dataset in which `name` is `formula(dataset)` at every point."""
    given = {key: value for key, value in (PLAIN | coordinates).items() if value is not None}
    dataset = xr.Dataset(coords=given, attrs={"figures": json.dumps(figures or {})})
    dataset[name] = formula(dataset).variable.set_dims(dict(dataset.sizes)).astype(float)
    return dataset


def cases(columns, **axes):
    over_cases = {name: ("case", values) for name, values in columns.items()}
    numbers = range(1, 1 + len(next(iter(columns.values()))))
    return made_up("mean_exits", lambda d: d.N / d.rate, case=numbers, **over_cases, **axes)


def per_place(sizes=(10, 100, 1000), rho=(0.2, 0.4, 0.6, 0.8)):
    """Rare blockage at a fixed load per place, where ⟨t⟩ = 1/((N − x) Pois(N; x))."""

    def log10_mean(d):
        return -(np.log(d.N - d.rate) + xr.apply_ufunc(stats.poisson.logpmf, d.N, d.rate)) / np.log(
            10
        )

    rate = ("rho", "N"), np.outer(rho, sizes), {"formula": "rho * N"}
    return made_up("log10_mean_time", log10_mean, N=list(sizes), rho=list(rho), rate=rate)


def safe_rates(figures=None):
    axes = {"N": [2, 3, 4, 6, 8], "alpha": [0.5, 1, 2, 4], "risk": [0.01, 0.1], "at": [1000.0]}
    dataset = made_up(
        "rate", lambda d: d.N * d.alpha * d.risk, figures, distribution=["gamma"], **axes
    )
    dataset["rate_status"] = xr.zeros_like(dataset["rate"], int).assign_attrs(FLAGS)
    return dataset.assign_attrs(size="rate")


def lines(axes):
    return [tuple(line.get_xydata().T.tolist()) for line in axes.lines]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def figures_of(dataset):
    return {stem: figure for stem, figure, _ in study_figures(dataset)}


def test_a_coordinate_over_two_dims_goes_along_x():
    figure = plot(per_place([10, 100]), x="lambda")
    assert [x for x, _ in lines(figure.axes[0])] == [[2, 4, 6, 8], [20, 40, 60, 80]]
    assert legend(figure) == ["$N=10$", "$N=100$", "exact"]
    with pytest.raises(InputError, match="depends on"):
        plot(per_place(), colour="rate")


def test_a_rate_that_follows_N_gets_the_rate_function():
    figures = figures_of(per_place([10, 10_000]))
    assert figures.keys() == {"log10_mean_time", "rate_function"}
    _, (rho, large), (dense, limit) = lines(figures["rate_function"].axes[0])
    assert large == pytest.approx([r - 1 - math.log(r) for r in rho], abs=1e-3)
    assert limit == pytest.approx([r - 1 - math.log(r) for r in dense])


def test_a_few_named_cases_go_by_their_names():
    columns = {"name": ["a$1", "b$2$", "c"], "N": [2, 3, 4], "rate": [1.0, 2.0, 8.0]}
    axes = plot(cases(columns)).axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [r"a\$1", r"b\$2\$", "c"]
    assert lines(axes) == [([0, 1, 2], [2, 1.5, 0.5])]
    assert lines(plot(cases(columns), x="name").axes[0]) == lines(axes)
    del columns["rate"]
    assert legend(plot(cases(columns, rate=[1.0, 2.0, 3.0])))[:3] == [r"a\$1", r"b\$2\$", "c"]


def test_cases_without_names_fall_into_curves():
    dataset = cases({"N": [2, 4, 2, 4, 2, 4, 4], "rate": [4.0, 8, 1, 2, 2, 4, 16]})
    figure = plot(dataset)
    assert lines(figure.axes[0]) == [([1, 2, 4], [2, 1, 0.5]), ([2, 4, 8, 16], [2, 1, 0.5, 0.25])]
    assert legend(figure) == ["$N=2$", "$N=4$", "exact"]
    assert len(plot(dataset, x="rate", panels="N").axes) == 2


def test_scattered_cases_are_all_drawn_and_no_line_joins_them():
    random = np.random.default_rng(0)
    columns = {"N": random.integers(2, 10**6, 300), "rate": random.uniform(1, 2, 300)}
    (line,) = plot(cases(columns), x="rate").axes[0].lines
    assert line.get_linestyle() == "None"
    assert sorted(line.get_ydata()) == sorted(columns["N"] / columns["rate"])


def test_a_map_shows_each_value_its_contours_and_its_flagged_points():
    dataset = safe_rates()
    for place, flag in (({"N": 2, "alpha": 4}, 1), ({"N": 8, "alpha": 1}, 4)):
        dataset["rate"].loc[place], dataset.rate_status.loc[place] = np.nan, flag
    figure = plot(dataset, kind="map", x="alpha", y="N", panels="risk")
    _, axes, bar = figure.axes
    mesh, contours = axes.collections
    expected = dataset["rate"].sel(risk=0.1).squeeze().transpose("N", "alpha")
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), expected)
    assert isinstance(contours, ContourSet) and "$1$" in [t.get_text() for t in contours.labelTexts]
    assert lines(axes) == [([1], [8]), ([4], [2])] and legend(figure) == [
        "failed",
        "not applicable",
    ]
    assert bar.get_ylabel() == r"highest safe load $\lambda\tau$"
    # N α = 10 on the contour of 1, and interpolating on log axes keeps that to a few per cent.
    level = np.argmin(abs(contours.levels - mesh.norm(1.0)))
    to_data = contours.get_transform() + axes.transData.inverted()
    points = to_data.transform(contours.get_paths()[level].vertices)
    assert points.prod(axis=1) == pytest.approx(10, rel=0.05)


def test_cases_on_a_grid_make_a_map_in_a_users_axes():
    dataset = cases({"N": [2, 2, 4, 4], "rate": [1.0, 2.0, 2.0, 1.0]})
    plot(dataset, ax=(axes := Figure().add_subplot()), kind="map", x="rate", y="N")
    assert axes.collections[0].get_array().tolist() == [[2, 1], [4, 2]]


def test_what_size_found_gets_a_figure():
    (figure,) = figures_of(safe_rates()).values()
    assert figure.axes[0].get_xlabel() == "blocking count $N$" and "risk = $0.01$" in legend(figure)


def test_the_legend_says_when_a_point_has_no_finite_value():
    dataset = safe_rates()
    assert "not shown" not in "".join(legend(plot(dataset)))
    dataset["rate"].loc[{"N": 8, "alpha": 4}] = np.inf
    assert "infinite or flagged\nvalues are not shown" in legend(plot(dataset))


def test_any_variable_is_drawn_even_below_zero():
    dataset = made_up("mean_time", lambda d: d.rate, N=[2], rate=[1.0, 2.0, 3.0], tau=[2.0])
    dataset["gain"] = (dataset.mean_time - 2.5).assign_attrs(long_name="gain", units="$")
    axes = plot(dataset, "gain").axes[0]
    assert lines(axes) == [([2, 4, 6], [-1.5, -0.5, 0.5])] and axes.get_ylim()[0] < -1.5
    assert axes.get_ylabel() == r"gain (\$)" == plot(dataset.gain).axes[0].get_ylabel()


def test_x_range_is_read_as_the_axis_shows_it_or_with_a_unit():
    dataset = made_up("exited", lambda d: d.t, N=[2], rate=[1.0], t=3600.0 * np.arange(25))
    for ends in ((2, 6), ("120min", "6h")):
        axes = plot(dataset.assign_attrs(time_unit="s"), x_range=ends).axes[0]
        assert axes.get_xlim() == pytest.approx((2, 6)) and axes.get_ylim()[1] < 8 * 3600


def test_no_style_stands_for_both_a_method_and_a_value():
    axes = {"N": [2, 3, 4], "distribution": ["gamma"], "alpha": [1.0, 2.0], "rate": [1.0, 2, 3, 4]}
    figure = plot(made_up("mean_time", lambda d: d.N * d.alpha, **axes))
    assert legend(figure)[-3:] == [r"$\alpha=1$", r"$\alpha=2$", "lines: exact"]
    methods = ["exact", "auto", "asymptotic", "kernel_lower", "erlang_lower"]
    figure = plot(made_up("mean_time", lambda d: d.N * d.alpha, **axes, method=methods))
    assert [axes.get_title() for axes in figure.axes] == [r"$\alpha=1$", r"$\alpha=2$"]
    handles = figure.legends[0].legend_handles[3:]
    assert len({(h.get_marker(), h.get_linewidth()) for h in handles}) == len(methods)


def test_every_size_of_avalanche_is_drawn_on_a_log_axis():
    axes = {"method": ["simulation"], "N": [2], "rate": [1.0], "m": range(100)}
    dataset = made_up("exited_blocked", lambda d: 0.9**d.m, t=[1, 2, 3, 4, math.inf], **axes)
    figures = figures_of(dataset)
    assert {r"$t=\infty$ is not shown", "6 of 100 values of $m$ shown"} < {
        *legend(figures["exited_blocked"])
    }
    axes = figures["exited_blocked_t=inf"].axes[0]
    assert lines(axes)[0][0] == list(range(100)) and axes.get_yscale() == "log"


def test_curves_are_all_drawn_or_the_legend_says_so():
    def drawn(count):
        rates = np.arange(1.0, 50)
        figure = plot(made_up("mean_exits", lambda d: d.N, N=range(2, 2 + count), rate=rates))
        return len(figure.axes[0].lines), legend(figure)[-1]

    assert drawn(12) == (12, "exact") and drawn(40) == (24, "24 of 40 curves shown")


def test_every_law_with_a_power_collapses_over_all_its_loads(dataset_of):
    keys = (
        "N: 2, lambda: [1e-8, 0.1, 30], tau: 2, distribution: [gamma, weibull, lognormal, uniform]"
    )
    figure = plot(dataset_of(f"{keys}, alpha: 0.5, methods: exact"), "collapse")
    assert legend(figure)[:-1] == [r"gamma, $\alpha=0.5$", r"Weibull, $\alpha=0.5$", "uniform"]
    for x, y in lines(figure.axes[0])[:3]:
        assert x == [2e-8, 0.2, 60] and y[0] == pytest.approx(1, abs=1e-3)


def test_a_dataset_without_the_power_still_collapses_poisson_entries():
    dataset = made_up("mean_time", lambda d: 2 / d.rate**3, N=[3], rate=[0.1, 0.5, 2.0])
    assert lines(plot(dataset, "collapse").axes[0])[0][1] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"labels": {"alpah": "shape"}}, "did you mean 'alpha'"),
        ({"labels": {"x": r"$\alfa$"}}, r"bad mathematics.*\\alfa"),
        ({"x": "M"}, "unknown dim"),
        ({"x": "N", "colour": "N"}, "one role"),
        ({"observable": "flux"}, "unknown observable"),
        ({"observable": "collapse"}, "needs the observable mean_time"),
        ({"kind": "map", "x": "N"}, "both x and y"),
        ({"kind": "map", "x": "N", "y": "at"}, "two or more values"),
        ({"kind": "heat"}, "unknown kind"),
        ({"y": "N"}, "kind: map"),
        ({"x_range": ["20", "30"]}, "holds no point"),
        ({"x_range": ["1h", "2h"]}, "rising numbers"),
        ({"y_range": [2, 1]}, "rising numbers"),
        ({"width": "wide"}, "width must"),
    ],
)
def test_a_fault_is_found_before_there_are_values(keys, cause):
    good = {"kind": "map", "x": "alpha", "y": "N", "labels": {"x": r"$\alpha$", "y": "$5"}}
    check_figures((planned := safe_rates({"a": good})).where(False))
    planned.attrs["figures"] = json.dumps({"a": good, "b": keys})
    with pytest.raises(InputError, match=f"figure 'b': .*{cause}"):
        check_figures(planned.where(False))


def test_a_collapse_of_a_law_with_no_power_is_refused(dataset_of):
    dataset = dataset_of("N: 2, lambda: [1, 2], distribution: lognormal, alpha: 1, methods: exact")
    assert figures_of(dataset).keys() == {"mean_time"}
    with pytest.raises(InputError, match="lognormal has none"):
        check_figures(dataset.assign_attrs(figures='{"collapse": {}}'))


def test_a_figure_that_fails_takes_no_other_file_with_it(tmp_path):
    (tmp_path / "mine.png").write_text("kept")
    dataset = safe_rates({"rate": {"x": "M"}, "chart": {"kind": "map", "x": "alpha", "y": "N"}})
    files, captions, (failure,) = save_figures(dataset.where(False), tmp_path)
    assert files == [tmp_path / "chart.png", tmp_path / "chart.pdf"] and list(captions) == ["chart"]
    assert failure.startswith("figure 'rate': unknown dim")
    assert {*tmp_path.iterdir()} == {*files, tmp_path / "mine.png"}
    with Image.open(files[0]) as image:
        assert image.info["Software"] == "blockage"
    assert b"/Creator (blockage)" in files[1].read_bytes()


def test_a_fit_shows_its_tail_and_the_range_of_N():
    times = stats.expon(scale=500).ppf(np.linspace(0.01, 0.99, 50))
    with pytest.warns(BlockageWarning):
        found = fit(times, rate=1.0, censored=times > 1000)
    figure = plot(found)
    steps, model = figure.axes[1].lines
    censored = stats.CensoredData.right_censored(times, times > 1000)
    survival = stats.ecdf(censored).sf.evaluate(times[times < 1000])
    assert steps.get_ydata()[1:] == pytest.approx(survival)
    x, y = model.get_data()
    assert figure.axes[1].get_yscale() == "log"
    assert np.diff(np.log(y[x > 1])) / np.diff(x[x > 1]) == pytest.approx(-1, rel=0.05)
    assert figure.get_suptitle().startswith(f"$N$ is 2 to {found.N_high} (95%)")


def any_shape(random):
    """A small dataset in which each parameter is a dim, a column of the cases, or a formula."""
    count = int(random.integers(1, 9))
    coordinates = {"rho": [0.5, 0.25, 2.0][: random.integers(1, 4)], "case": range(1, count + 1)}
    pools = {"N": [2, 5, 3], "rate": [1.0, 0.1, 7.0, 3.0], "tau": [1.0, 2.0], "channels": [1, 2]}
    for name, pool in pools.items():
        coordinates[name] = [
            pool[: random.integers(1, len(pool) + 1)],
            ("case", random.choice(pool, count)),
            (
                ("case", "rho"),
                np.outer(random.choice(pool, count), 4 * np.array(coordinates["rho"])),
            ),
        ][random.choice(3, p=[0.45, 0.45, 0.1])]
    if random.random() < 0.4:
        coordinates["name"] = "case", [f"device {i}" for i in range(count)]
    return made_up("mean_exits", lambda d: d.N + d.rate / d.tau + d.rho / d.channels, **coordinates)


@pytest.mark.parametrize("seed", range(4))
def test_whatever_the_shape_and_the_roles_each_value_is_at_its_own_place(seed):
    random, drawn = np.random.default_rng(seed), 0
    for _ in range(40):
        dataset = any_shape(random)
        names = random.permutation(["N", "rate", "tau", "rho", "case", "channels"]).tolist()
        roles = [("x", "colour", "panels"), ("x", "y", "panels")][random.integers(2)]
        keys = dict(zip(roles[: random.integers(4)], names, strict=False))
        controls = Controls.of("map" if "y" in keys else None, **keys)
        try:
            pages = pages_of(
                laid_out(dataset.assign_attrs(time_unit="s"), "mean_exits", controls), controls
            )
        except InputError:
            continue
        drawn, x, found = drawn + 1, pages[0].x, set()
        for page in pages:
            for curve in page.curves:
                at = 0 * curve.x if x.names else curve.x / x.factor
                for values in curve.series.values():
                    known = np.isfinite(values.y)
                    found |= {*zip(at[known].round(9), values.y[known], strict=True)}
        at = (0 if x.names else dataset[x.name]) + 0 * dataset.mean_exits
        at = at.transpose(*dataset.mean_exits.dims).values.ravel().round(9)
        expected = {*zip(at, dataset.mean_exits.values.ravel(), strict=True)}
        assert found <= expected and (found == expected or pages[0].left_out), (keys, dataset)
    assert drawn > 15


def test_a_law_without_a_shape_gets_one_panel_whatever_the_shapes_of_the_others():
    axes = {"distribution": ["exponential", "gamma"], "alpha": [1.0, 2.0], "rate": [1.0, 2.0]}
    dataset = made_up("mean_exits", lambda d: d.N / d.rate, N=[2, 3], **axes)
    figure = plot(dataset, kind="map", x="rate", y="N", panels="distribution")
    titles = [axes.get_title() for axes in figure.axes[:-1]]
    assert titles == ["Poisson", r"gamma,  $\alpha=1$", r"gamma,  $\alpha=2$"]


def test_a_map_of_cases_marks_the_cells_that_no_case_fills():
    dataset = cases({"N": [2, 2, 4], "rate": [1.0, 2.0, 1.0]})
    figure = plot(dataset, kind="map", x="rate", y="N")
    assert figure.axes[0].collections[0].get_array().tolist() == [[2, 1], [4, None]]
    assert lines(figure.axes[0]) == [([2], [4])] and legend(figure) == ["no value"]


@pytest.mark.parametrize(("size", "factor"), [(1, ""), (1e9, r"\times")])
def test_only_a_factor_on_a_linear_axis_is_set_as_mathematics(size, factor):
    figure = plot(made_up("mean_exits", lambda d: size * d.rate, N=[2], rate=[1.0, 2.0, 3.0]))
    figure.draw_without_rendering()
    assert factor in figure.axes[0].yaxis.get_offset_text().get_text()
    assert ("$" in figure.axes[0].get_yticklabels()[1].get_text()) == bool(factor)


def test_the_only_visible_curve_of_a_table_is_named_in_the_title():
    axes = {"N": [2], "rate": [1.0], "t": [1.0, 2.0, 3.0], "n": range(9)}
    figure = plot(made_up("entered_open", lambda d: (d.n == 4) / d.t, **axes))
    assert figure.axes[0].get_title().endswith("$n=4$")
