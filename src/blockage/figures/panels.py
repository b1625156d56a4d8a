"""Drawing one panel, with its inset or reference marks, and the ratio panels below it."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from blockage.figures import style
from blockage.figures.drawing import Key, curve_key, draw_curves, draw_intervals, first_exit
from blockage.figures.grid import grid_of
from blockage.figures.labels import method_label
from blockage.figures.method_kinds import APPROXIMATION, is_bound, is_solver
from blockage.figures.pages import Curve, Page, title_of
from blockage.figures.scales import is_even, log_x_axis, set_x_scale, set_y_scale

_DRAWN: WeakKeyDictionary[Axes, list[tuple[Page, Key]]] = WeakKeyDictionary()

_BEST_FIRST = ("exact", "numerical", "auto", "rare_event", "simulation")
_LINEAR_RANGE = (1e-3, 10)  # ratios that typically lie beyond it get a log axis


def drawn_on(axes: Axes) -> list[tuple[Page, Key]]:
    """The pages that these axes show, each with its legend."""
    return _DRAWN.get(axes, []) if axes.has_data() else []


def draw_panel(axes: Axes, dataset: xr.Dataset, page: Page) -> Key:
    """Draw a page, and return what its legend must say."""
    used_range = axes.get_ylim() if axes.has_data() else None
    earlier_pages, earlier_lines = drawn_on(axes), len(axes.lines)
    axes.set(xlabel=page.x_label, ylabel=page.y_label, title=title_of(page.fixed))
    inset = _wants_inset(page) and not page.is_small
    hidden = {APPROXIMATION} if inset else set()
    if not page.is_small and _spans_many_decades(page):
        # On such a scale the bounds would overlap the value. The ratio panels show them.
        hidden |= set(filter(is_bound, compared_methods(page)))
    key = curve_key(page)
    key |= draw_curves(axes, page, lambda method: method not in hidden)
    if page.x_dim == "t" and page.name == "flux":
        key |= _mark_first_flux(axes, page)
    if page.x_dim == "t" and page.name == "correlation" and "mean_gap" in dataset:
        key |= _mark_limit(axes, dataset, page)
    if page.name == "collapse":
        axes.axhline(1, color="black", linestyle=":", linewidth=1, zorder=1)
    set_x_scale(axes, page)
    set_y_scale(axes, page, used_range)
    if page.y_range:
        axes.set(yscale="log" if page.y_range[0] > 0 else "linear", ylim=page.y_range)
    if axes.get_yscale() == "log":
        for line in axes.lines[earlier_lines:]:  # hide zeros, which would draw vertical lines
            line.set_ydata(np.ma.masked_equal(line.get_ydata(), 0))
    key |= draw_intervals(axes, page)
    if inset:
        key |= _draw_inset(axes, page)
    _DRAWN[axes] = [*earlier_pages, (page, key)]
    return key


def _spans_many_decades(page: Page) -> bool:
    y = np.concatenate([[], *(values.y for method, values in page.series if is_solver(method))])
    return bool(np.any(y > 0) and y[y > 0].max() / 1e10 > y[y > 0].min())


def _wants_inset(page: Page) -> bool:
    """Whether to show the power law at low loads in a log–log inset, as x is linear."""
    x = next((curve.x for curve in page.curves if APPROXIMATION in curve.series), None)
    if x is None or page.x_dim != "rate" or page.name != "mean_time":
        return False
    solved = all(any(map(is_solver, curve.series)) for curve in page.curves)
    return bool(solved and np.sum(x <= 1) >= 3 and x[-1] >= 2 and is_even(x))


def _draw_inset(axes: Axes, page: Page) -> Key:
    low_loads = replace(page, curves=[curve.up_to(1) for curve in page.curves])
    simulated = "simulation" in page.curves[0].series
    inset = axes.inset_axes((0.53, 0.52, 0.44, 0.45), yscale="log")
    key = draw_curves(
        inset,
        low_loads,
        lambda method: (
            method in ("simulation", APPROXIMATION) or (is_solver(method) and not simulated)
        ),
    )
    log_x_axis(inset)
    inset.tick_params(labelsize="x-small", which="both")
    inset.set_xlabel(r"$\lambda\tau$", fontsize="small", labelpad=-2)
    return key


def _mark_first_flux(axes: Axes, page: Page) -> Key:
    key: Key = {}
    look: Any = {"marker": "D", "markersize": 5, "linestyle": ""}
    for curve in page.curves:
        at = first_exit(curve)
        if (exact := curve.series.get("exact")) and np.any(exact.y[at] > 0):
            placing = {"color": curve.colour, "zorder": 4, "clip_on": False}
            axes.plot(curve.x[at], exact.y[at], **look | placing)
            key[r"exact $j(\tau)$"] = style.legend_line(**look)
    return key


def _mark_limit(axes: Axes, dataset: xr.Dataset, page: Page) -> Key:
    key: Key = {}
    grid = grid_of(dataset, "mean_gap")
    for curve in page.curves:
        gaps = [gap for gap in grid.along([curve.place]).values() if np.isfinite(gap.y[0])]
        if best := min(gaps, key=lambda gap: gap.error[0], default=None):
            limit = curve.time_unit / best.y[0]
            axes.axhline(limit, color=curve.colour, linestyle=":", linewidth=0.9, zorder=1)
            key[r"limit $1/\bar t$"] = style.legend_line(linestyle=":", linewidth=0.9)
    return key


def _reference(page: Page) -> str | None:
    """The best solver that has values on every curve."""
    solved = [curve.series for curve in page.curves if any(map(is_solver, curve.series))]
    return next((m for m in _BEST_FIRST if solved and all(m in found for found in solved)), None)


def compared_methods(page: Page) -> list[str]:
    """The methods that get a ratio panel: none unless the page has a bound and a solver."""
    methods = list(dict.fromkeys(method for method, _ in page.series))
    if not any(map(is_bound, methods)) or not _reference(page) or len(page.curves[0].x) < 2:
        return []
    return [method for method in methods if not is_solver(method)]


def draw_ratio(axes: Axes, page: Page, method: str) -> None:
    """A bound or approximation over the solved value, since on log axes they all look alike."""
    reference = str(_reference(page))
    curves = [_ratio(curve, method, reference) for curve in page.curves]
    draw_curves(axes, replace(page, curves=curves))
    axes.axhline(1, color="black", linestyle=":", linewidth=0.8)
    set_x_scale(axes, page)
    ratios = np.concatenate([[1], *(v.y for curve in curves for v in curve.series.values())])
    least, most = _LINEAR_RANGE
    lower_quartile, upper_quartile = np.quantile(ratios[ratios > 0], [0.25, 0.75])
    if lower_quartile < least or upper_quartile > most:
        axes.set_yscale("log")
    name = "scaling law" if method == APPROXIMATION else method_label(method)
    axes.set_title(f"{name} / {method_label(reference)}", fontsize="small", pad=4)
    axes.tick_params(labelsize="small")


def _ratio(curve: Curve, method: str, reference: str) -> Curve:
    if method not in curve.series or reference not in curve.series:
        return replace(curve, series={})
    # Filed under the solver, so that it is drawn in the curve's own dashes.
    return replace(curve, series={reference: curve.series[method].over(curve.series[reference].y)})
