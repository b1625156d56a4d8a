"""Drawing a page: sampled values as points, computed ones as lines, and bounds as a band."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from blockage.figures import style
from blockage.figures.pages import Curve, Page, Series
from blockage.methods.table import AUTO, METHODS
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES

_MAX_MARKERS = 45
_DOTTED = (0, (1, 1.6))
_LOWER = ("erlang_lower", "kernel_lower")
_JUMPS_AT_TAU = ("flux", "correlation", "partial_correlation")
_ALWAYS_LINEAR = ("entered_open", "exited_blocked", "flux", "correlation", "partial_correlation")

# What the legend says about line and marker styles, by label.
Key = dict[str, Any]


def is_solver(method: str) -> bool:
    return method == AUTO or METHODS[method].kind == "solver"


def new_figure(page: Page) -> tuple[Figure, Axes]:
    figure = Figure()
    axes = figure.add_subplot()
    axes.set(
        xlabel=style.axis_label(page.x_dim, page.seconds),
        ylabel=style.observable_label(page.name, page.absolute, page.seconds),
        title=page.title,
    )
    return figure, axes


def log_x_axis(axes: Axes) -> None:
    """Call after drawing. Over a short range, plain numbers at 1, 2 and 5 do not collide."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 30 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())


def set_scales(axes: Axes, page: Page) -> None:
    """Call after drawing. Solvers set the range, so that a loose bound cannot squash them."""
    every = [series for curve in page.curves for series in curve.series.values()]
    leading = [series for series in every if is_solver(series.method)] or every
    if not leading:
        axes.text(0.5, 0.5, "no finite values", ha="center", transform=axes.transAxes)
        return
    x, y = leading[0].x, np.concatenate([series.y for series in leading])
    if page.x_dim in ("N", "n", "m", "law"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif len(x) > 2 and x[0] > 0 and x[-1] / x[0] > 8 and np.ptp(np.diff(x)) > np.min(np.diff(x)):
        log_x_axis(axes)
    elif len(x) == 1:
        axes.set_xticks(x)
    elif page.x_dim == "t" and len(x) > 2:
        axes.margins(x=0)
    positive, top = y[y > 0], np.nanmax(y)
    wide = len(positive) and top > 30 * np.quantile(positive, 0.3 if page.x_dim == "t" else 0)
    if wide and page.name not in _ALWAYS_LINEAR:
        low = max(
            positive.min(), top * 1e-12 if page.name in ("survival", "blocking_density") else 0
        )
        margin = 10 ** (0.05 * (np.log10(top) - np.log10(low)))
        axes.set(yscale="log", ylim=(low / margin, min(top, 1e290) * min(margin, 1e10)))
    else:
        axes.set_ylim(0, 1.08 * top if top > 0 else 1)


def draw_curves(axes: Axes, page: Page, shown: Callable[[str], bool] = lambda method: True) -> Key:
    key: Key = {}
    palette = style.colours(max(len(page.colour_labels), 1))
    for curve in page.curves:
        colour = palette[curve.colour]
        series = {method: found for method, found in curve.series.items() if shown(method)}
        lower = next((method for method in _LOWER if method in series), None)
        if lower and "kernel_upper" in series and len(series[lower].x) > 1:
            low, high = series.pop(lower), series.pop("kernel_upper")
            axes.fill_between(low.x, low.y, high.y, color=colour, alpha=0.2, linewidth=0)
            key[f"{style.METHOD_NAMES[lower]}\nto upper kernel"] = Patch(
                color=style.GREY, alpha=0.25, linewidth=0
            )
        for found in series.values():
            key |= _draw_series(axes, page, curve, found, colour)
    return key


def _draw_series(axes: Axes, page: Page, curve: Curve, series: Series, colour: Any) -> Key:
    key: Key = {}
    label = style.METHOD_NAMES.get(series.method, series.method)
    sparse = len(series.x) < 5 or page.x_dim == "law"
    if series.sampled.any():
        step = -(-len(series.x) // _MAX_MARKERS)
        chosen = series.sampled & (np.arange(len(series.x)) % step == 0)
        look: Any = {"linestyle": "", "markersize": 4, "markeredgewidth": 0.8}
        look["marker"] = "x" if series.method == "rare_event" else style.MARKERS[curve.dash]
        look["markerfacecolor"] = "none"
        axes.errorbar(
            series.x[chosen],
            series.y[chosen],
            series.error[chosen],
            color=colour,
            elinewidth=0.8,
            zorder=3,
            **look,
        )
        name = f"{label}, sampled" if series.method == AUTO else label
        if curve.dash == 0:
            key[name] = Line2D([], [], color=style.GREY, **look)
    computed = np.where(series.sampled, np.nan, series.y)
    if np.isfinite(computed).any():
        look = {"linestyle": style.DASHES[curve.dash]}
        if series.method == "numerical" and "exact" in curve.series:
            look |= {"linewidth": 3.5, "alpha": 0.25}
        elif series.method == "asymptotic":
            look = {"linestyle": _DOTTED}
        elif not is_solver(series.method):
            look = {"linestyle": (0, (3, 1.5)), "linewidth": 0.7}
        if sparse or page.x_dim in ("N", "n", "m") or np.isfinite(computed).sum() == 1:
            marker = {"lower": "^", "upper": "v", "approximation": "+"}.get(
                METHODS[series.method].kind if series.method != AUTO else "", "."
            )
            look |= {"marker": marker} | ({"linestyle": ""} if page.x_dim == "law" else {})
        axes.plot(*_with_jump(page, curve, series.x, computed), color=colour, **look)
        if curve.dash == 0:
            key[label] = Line2D([], [], color=style.GREY, **look)
    return key


def _with_jump(page: Page, curve: Curve, x: Array, y: Array) -> tuple[Array, Array]:
    """Make the step at τ upright: hold the last value before it."""
    if page.x_dim != "t" or page.name not in _JUMPS_AT_TAU:
        return x, y
    at = np.flatnonzero(
        np.isclose(x, curve.choice["tau"] if page.absolute else 1, rtol=1e-9, atol=0)
    )
    if not len(at) or not at[0]:
        return x, y
    return np.insert(x, at[0], x[at[0]]), np.insert(y, at[0], y[at[0] - 1])


def add_legend(figure: Figure, page: Page, key: Key) -> None:
    palette = style.colours(max(len(page.colour_labels), 1))
    has_points = any(s.sampled.any() for curve in page.curves for s in curve.series.values())
    entries: Key = {
        label: Line2D([], [], color=palette[i], linewidth=2.5)
        for i, label in enumerate(page.colour_labels)
    }
    for j, label in enumerate(page.dash_labels):
        marker = style.MARKERS[j] if has_points else ""
        entries[label] = Line2D(
            [],
            [],
            color="black",
            linestyle=style.DASHES[j],
            marker=marker,
            markersize=4,
            markerfacecolor="none",
        )
    if entries := entries | key:
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside right center",
            handlelength=2.4,
            labelspacing=0.4,
        )


def caption(page: Page) -> str:
    along = {"rate": "the load λτ", "tau": "τ", "t": "time", "law": "the gap law"}.get(
        page.x_dim, page.x_dim
    )
    text = f"The {OBSERVABLES[page.name].long_name}, against {along}."
    if any(series.sampled.any() for curve in page.curves for series in curve.series.values()):
        averaged = ", and are averages over bins" if OBSERVABLES[page.name].integral else ""
        text += f" Sampled points have bars of one standard error{averaged}."
    return text
