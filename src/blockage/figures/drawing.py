"""Drawing a page: sampled values as points, computed ones as lines, and bounds as a band."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from blockage.figures import style
from blockage.figures.grid import Values, is_bound, is_solver
from blockage.figures.pages import Curve, Page
from blockage.figures.style import method_label
from blockage.model.floats import Array

_MAX_MARKERS = 45
_FEW = 5  # a line through fewer points than this also gets markers
_LOWER = ("erlang_lower", "kernel_lower")  # the tighter first
# The dashes and the marker of each method that is no solver.
_LOOKS = {
    "erlang_lower": ((0, (3, 1.5)), "^"),
    "kernel_lower": ((0, (5, 1.5, 1, 1.5)), "<"),
    "kernel_upper": ((0, (9, 2)), "v"),
    "asymptotic": ((0, (1, 1.6)), "+"),
}
_JUMPS_AT_TAU = ("flux", "correlation", "partial_correlation")
_BAND_ALPHA = 0.2
_FAINT = 0.4
_OUT_OF_SIGHT = 1e3  # an infinite interval is cut at this factor beyond the axis

# The entries of a legend: a matplotlib handle for each label.
Key = dict[str, Any]


def draw_curves(axes: Axes, page: Page, shown: Callable[[str], bool] = lambda method: True) -> Key:
    key: Key = {}
    for curve in page.curves:
        series = {method: values for method, values in curve.series.items() if shown(method)}
        if axes.get_yscale() == "log":  # a 0 would be drawn as a line down to the frame
            series = {m: replace(v, y=np.where(v.y > 0, v.y, np.nan)) for m, v in series.items()}
            curve = replace(curve, series=curve.series | series)
        lower = next((method for method in _LOWER if method in series), None)
        if lower and "kernel_upper" in series and len(curve.x) > 1 and curve.is_joined:
            low, high = series.pop(lower).y, series.pop("kernel_upper").y
            axes.fill_between(curve.x, low, high, color=curve.colour, alpha=_BAND_ALPHA, lw=0)
            key[f"{method_label(lower)}\nto upper kernel"] = _legend_band()
        for method in series:
            drawn = _draw_points(axes, page, curve, method) | _draw_line(axes, page, curve, method)
            key = key | drawn | key  # keep the first handle of each label, and their order
    return key | in_words(*page.left_out)


def in_words(*texts: str) -> Key:
    """Entries of a legend that have no line or marker."""
    return dict.fromkeys(texts, Patch(visible=False))


def _entry(page: Page, marks: str, label: str, look: Any) -> Key:
    """Where dashes and markers stand for the values of a dim, a method is named in words alone."""
    return in_words(f"{marks}: {label}") if page.dash_labels else {label: style.legend_line(**look)}


def _is_in_print() -> bool:
    return bool(matplotlib.rcParams["font.size"] < 10)


def _legend_band() -> Patch:
    return Patch(color=style.GREY, alpha=_BAND_ALPHA, linewidth=0)


def _draw_points(axes: Axes, page: Page, curve: Curve, method: str) -> Key:
    values, key, thinning = curve.series[method], Key(), Key()
    shown = values.sampled & np.isfinite(values.y)
    if method == "rare_event" and "simulation" in curve.series:
        shown &= ~np.isfinite(curve.series["simulation"].y)  # the markers would overprint
    label = page.words.get(method, "sampled" if method == "auto" else method_label(method))
    # Along a smooth curve a few markers say as much as all. Counts and cases are all drawn.
    if curve.is_joined and not page.x.is_count and shown.sum() > _MAX_MARKERS:
        step = math.ceil(len(page.positions) / _MAX_MARKERS)
        shown &= np.cumsum(shown) % step == 1
        thinning = in_words(f"1 in {step} points shown")
    look: Any = {"linestyle": "", "markersize": 3 if _is_in_print() else 4, "markeredgewidth": 0.8}
    look |= {"marker": style.MARKERS[curve.dash], "markerfacecolor": "none"}
    if not page.dash_labels and (method == "rare_event" or len(page.points) > 1):
        look["marker"] = {"rare_event": "x", "simulation": "o"}.get(method, "s")
    spent = values.status == "budget_spent"
    for at, alpha in ((shown & ~spent, 1), (shown & spent, _FAINT)):
        if at.any():
            bars = np.where(np.isfinite(values.error[at]), values.error[at], np.nan)
            drawn: Any = look | {"color": curve.colour, "alpha": alpha, "zorder": 3}
            axes.errorbar(curve.x[at], values.y[at], bars, elinewidth=0.8, **drawn)
            marks, words = ("open points", label) if alpha == 1 else ("faint", "budget spent")
            key |= _entry(page, marks, words, look | {"alpha": alpha})
    return key | thinning


def _draw_line(axes: Axes, page: Page, curve: Curve, method: str) -> Key:
    values = curve.series[method]
    computed = np.where(values.sampled, np.nan, values.y)
    if not np.isfinite(computed).any():
        return {}
    dashes, marker = _LOOKS.get(method, (style.DASHES[curve.dash], "."))
    look: Any = {"linestyle": dashes} | ({"linewidth": 0.7} if is_bound(method) else {})
    solvers = list(filter(is_solver, page.lines))
    # Solvers should agree, so each further one is a wider, pale line under the first.
    if rank := solvers.index(method) if method in solvers else 0:
        look |= {"linewidth": 1 + 2.5 * rank, "markersize": 6 + 5 * rank, "alpha": 0.25 / rank}
    beside_a_limit = page.x.name == style.LOAD_PER_PLACE
    if beside_a_limit and len(curve.x) < _FEW:
        look["linestyle"] = ""  # long chords would look like a deviation from the limit
    discrete = (page.x.is_count or beside_a_limit) and len(curve.x) <= _MAX_MARKERS
    if discrete or len(curve.x) < _FEW or _isolated(np.isfinite(computed)).any():
        look["marker"] = marker
    if not curve.is_joined:
        marker = style.MARKERS[curve.dash] if is_solver(method) else marker
        size = (4 if len(curve.x) <= _MAX_MARKERS else 1.5) * (1 + rank)
        look |= {"linestyle": "", "marker": marker, "markersize": size}
    colour = style.GREY if _is_common_bound(page, curve, method) else curve.colour
    axes.plot(*_with_jump(page, curve, computed), color=colour, **look)
    marks = "lines" if curve.is_joined else "filled points"
    return _entry(page, marks, page.words.get(method, method_label(method)), look)


def _is_common_bound(page: Page, curve: Curve, method: str) -> bool:
    """Whether a bound is the same for every colour, so that it is drawn in grey."""
    alike = [other.series.get(method) for other in page.curves if other.dash == curve.dash]
    if not is_bound(method) or len(alike) == 1:
        return False
    return all(other and np.array_equal(other.y, curve.series[method].y) for other in alike)


def _isolated(known: Array) -> Array:
    """The points without a neighbour, which a line or a band would not show."""
    padded = np.pad(known, 1)
    return known & ~padded[:-2] & ~padded[2:]


def at_first_exit(curve: Curve) -> Array:
    """The index of t = τ along x, if it is there and no particle can leave sooner."""
    return np.flatnonzero(np.isclose(curve.x, curve.first_exit, rtol=1e-9, atol=0))[:1]


def _with_jump(page: Page, curve: Curve, y: Array) -> tuple[Array, Array]:
    """Draw the jump at τ vertically, by repeating the last value before it."""
    at = at_first_exit(curve)
    at = at[(at > 0) & (page.name in _JUMPS_AT_TAU)]
    return np.insert(curve.x, at, curve.x[at]), np.insert(y, at, y[at - 1])


def draw_intervals(axes: Axes, page: Page) -> Key:
    """Draw confidence bands. They may be infinite, so set the range of the axes first."""
    bottom, top = axes.get_ylim()
    floor = bottom / _OUT_OF_SIGHT if axes.get_yscale() == "log" else 0
    drawn, some_unknown = False, False
    for curve in page.curves:
        solved = [values for method, values in curve.series.items() if is_solver(method)]
        if (values := max(solved, key=lambda v: _has_interval(v).sum(), default=None)) is None:
            continue
        known = _has_interval(values)
        some_unknown |= bool((np.isfinite(values.y) & ~known).any())
        if not known.any():
            continue
        drawn = True
        low, high = np.clip([values.low, values.high], floor, top * _OUT_OF_SIGHT)
        look: Any = {"color": curve.colour, "alpha": _BAND_ALPHA}
        bars = _isolated(known) if curve.is_joined else known
        if bars.any():
            axes.vlines(curve.x[bars], low[bars], high[bars], linewidth=6, **look)
        if (known & ~bars).any():
            axes.fill_between(curve.x, low, high, where=known & ~bars, linewidth=0, **look)
    label = "95% interval\nfrom the data" + (",\nwhere known" if some_unknown else "")
    return {label: _legend_band()} if drawn else {}


def _has_interval(values: Values) -> Array:
    return ~np.isnan(values.low) & ~np.isnan(values.high)


def curve_key(page: Page) -> Key:
    """What the colours and dashes stand for."""
    has_lines = any(curve.is_joined for curve in page.curves)
    key = {
        label: style.legend_line(color=colour, linewidth=2.5)
        for label, colour in page.colour_labels.items()
    }
    for label, dashes, marker in zip(page.dash_labels, style.DASHES, style.MARKERS, strict=False):
        key[label] = style.legend_line(
            color="black",
            linestyle=dashes if has_lines and page.lines else "",
            marker=marker if page.points or not has_lines else "",
            markersize=4,
            markerfacecolor="none",
        )
    return key


def add_legend(owner: Any, key: Key, **position: Any) -> None:
    """`owner` is a figure or its axes."""
    if key:
        owner.legend(
            key.values(),
            key.keys(),
            handlelength=1.8 if _is_in_print() else 2.4,
            labelspacing=0.4,
            **position,
        )
