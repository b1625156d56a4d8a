"""Drawing a page as a heat map, with labelled contours."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from blockage.figures import style
from blockage.figures.drawing import Key
from blockage.figures.pages import Axis, Page
from blockage.figures.panels import LOGS, WIDE, set_scale
from blockage.model.floats import Array

# If there are few cells along an axis, at round numbers, each gets its own tick.
_MOST_TICKS, _SHORT_TICK = 12, 5
_LEVELS = 7
# What is written in the legend for a cell of each status, and its marker.
_FLAGS = {
    "budget_spent": ("budget spent", "o"),
    "not_applicable": ("not applicable", "x"),
    "out_of_range": ("out of range", "^"),
    "failed": ("failed", "s"),
    "ok": ("infinite", "+"),
}


def by_method(pages: list[Page]) -> list[Page]:
    """A map has room for one method, so each that has values gets panels of its own."""
    methods = list(pages[0].curves[0].series)
    methods = [m for m in methods if m in pages[0].lines + pages[0].points] or methods[:1]
    is_named = len(methods) > 1 or (methods != ["auto"] and "title" not in pages[0].words)
    return [
        replace(
            page,
            curves=[replace(curve, series={method: curve.series[method]}) for curve in page.curves],
            fixed=page.fixed + [page.words.get(method, style.method_label(method))] * is_named,
        )
        for method in methods
        for page in pages
    ]


def draw_maps(panels: list[Axes], pages: list[Page]) -> Key:
    """The maps share one colour bar and their levels. Return what the legend must say."""
    values = np.concatenate([values.y for page in pages for _, values in page.series])
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([0, 1])
    low, high = known.min(), known.max()
    norm: Any = colors.Normalize(low, high)
    locator: Any = ticker.MaxNLocator(_LEVELS, integer=pages[0].value.is_count)
    is_log = low > 0 and high > WIDE * low and pages[0].name not in LOGS
    in_decades = is_log and high > 1e5 * low
    if is_log:
        norm = colors.LogNorm(low, high)
        subs = (1,) if in_decades else (1, 3) if high > 1e3 * low else (1, 2, 5)
        locator = ticker.LogLocator(subs=subs, numticks=_LEVELS + 2)
    levels = {
        level: f"$10^{{{np.log10(level):.0f}}}$" if in_decades else f"${style.in_tex(level, 10)}$"
        for level in locator.tick_values(low, high)
        if low <= level <= high
    }
    key: Key = {}
    for axes, page in zip(panels, pages, strict=True):
        mesh = _draw_map(axes, page, norm, levels, key)
    bar = panels[0].figure.colorbar(mesh, ax=panels, label=pages[0].value.label, pad=0.02)
    bar.set_ticks(list(levels), labels=list(levels.values()))
    return key


def _draw_map(axes: Axes, page: Page, norm: Any, levels: dict[float, str], key: Key) -> QuadMesh:
    assert page.y
    (cells,), ((_, values),) = page.curves, page.series
    x, y, z, status = cells.x, cells.y, values.y, values.status
    x_scaled, x_edges = _lay_cells(axes, "x", page.x, x)
    y_scaled, y_edges = _lay_cells(axes, "y", page.y, y)
    mesh = axes.pcolormesh(x_edges, y_edges, z, norm=norm, cmap=style.MAP_COLOURS, rasterized=True)
    if levels and not (page.x.names or page.y.names) and np.isfinite(z).any():
        # Contours are interpolated as the eye sees the map: on the scales of its axes and colours.
        labels = {float(norm(level)): label for level, label in levels.items()}
        shades = norm(np.ma.masked_invalid(z).ravel()).reshape(z.shape)
        pen: Any = {"colors": "black", "linewidths": 0.7}
        as_scaled = axes.transLimits + axes.transAxes
        lines = axes.contour(x_scaled, y_scaled, shades, list(labels), transform=as_scaled, **pen)
        axes.clabel(lines, fmt=labels, fontsize="x-small")
    flagged = np.isnan(z) | (status == "budget_spent")
    for flag in sorted(set(status[flagged])):
        words, marker = _FLAGS.get(flag, ("no value", "."))
        look: Any = {"marker": marker, "linestyle": "", "markersize": 4, "color": "black"}
        here = flagged & (status == flag)
        axes.plot(x[here], y[here], markerfacecolor="none", **look)
        key[words] = style.legend_line(markerfacecolor="none", **look)
    return mesh


def _lay_cells(axes: Axes, which: str, axis: Axis, centres: Array) -> tuple[Array, Array]:
    """Set up one axis. Return the cells' centres on its scale, and their corners."""
    side, ticks = axes.xaxis if which == "x" else axes.yaxis, np.unique(centres)
    # Cells should be of one size, so any uneven spacing calls for a log axis.
    set_scale(axes, which, replace(axis, ends=axis.ends or (ticks[0], ticks[-1])), ticks, wide=1)
    texts = [f"{tick:.6g}" for tick in ticks]
    if not axis.names and len(texts) <= _MOST_TICKS and max(map(len, texts)) <= _SHORT_TICK:
        side.set_ticks(ticks, texts)
        side.set_minor_locator(ticker.NullLocator())
    scale = side.get_transform()
    scaled = scale.transform(centres.ravel()).reshape(centres.shape)
    corners = _edges(_edges(scaled).T).T
    corners = scale.inverted().transform(corners.ravel()).reshape(corners.shape)
    ends = axis.ends or (corners.min(), corners.max())
    axes.set(**{f"{which}lim": ends, f"{which}label": axis.label})
    return scaled, corners


def _edges(centres: Array) -> Array:
    """Halfway between the rows, and as far again beyond the first and the last."""
    padded = np.pad(centres, [(1, 1), (0, 0)], "reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2
