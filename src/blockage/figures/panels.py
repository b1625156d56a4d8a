"""Drawing one panel of lines: its scales, inset and reference marks, and its ratio panels."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from blockage.figures import limits, style
from blockage.figures.drawing import Key, at_first_exit, curve_key, draw_curves, draw_intervals
from blockage.figures.grid import APPROXIMATION, Values, is_bound, is_solver
from blockage.figures.pages import Axis, Curve, Page, title_of
from blockage.figures.style import method_label
from blockage.model.floats import Array

_DRAWN: WeakKeyDictionary[Axes, list[tuple[Page, Key]]] = WeakKeyDictionary()

_BEST_FIRST = ("exact", "numerical", "auto", "rare_event", "simulation")
_LINEAR_RANGE = (1e-3, 10)  # a ratio panel gets a log axis if a quartile lies outside this


def drawn_on(axes: Axes) -> list[tuple[Page, Key]]:
    """The pages that these axes show, each with its legend."""
    return _DRAWN.get(axes, []) if axes.has_data() else []


def draw_panel(axes: Axes, page: Page) -> Key:
    """Draw a page, and return what its legend must say."""
    used_range = axes.get_ylim() if axes.has_data() else None
    earlier_pages = drawn_on(axes)
    axes.set(xlabel=page.x.label, ylabel=page.value.label, title=title_of(page.fixed))
    inset = _wants_inset(page) and not page.is_small
    hidden = {APPROXIMATION} if inset else set()
    if not page.is_small and _spans_many_decades(page):
        # On such a scale the bounds would overlap the value. The ratio panels show them.
        hidden |= set(filter(is_bound, compared_methods(page)))
    _set_y_scale(axes, page, used_range)
    if ends := page.value.ends:
        axes.set(yscale="log" if ends[0] > 0 and page.name not in LOGS else "linear", ylim=ends)
    key = curve_key(page)
    key |= draw_curves(axes, page, lambda method: method not in hidden)
    for curve in page.curves if page.x.name == "t" else ():
        key |= _mark_first_flux(axes, curve) if page.name == "flux" else _mark_limit(axes, curve)
    if page.name == limits.COLLAPSE:
        axes.axhline(1, color="black", linestyle=":", linewidth=1, zorder=1)
    if page.x.name == style.LOAD_PER_PLACE:
        key |= _mark_rate_function(axes, page)
    set_scale(axes, "x", page.x, page.positions)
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
    if x is None or page.x.name != "rate" or page.name != "mean_time" or page.x.ends:
        return False
    solved = all(any(map(is_solver, curve.series)) for curve in page.curves)
    return bool(solved and np.sum(x <= 1) >= 3 and x[-1] >= 2 and is_even(x))


def _draw_inset(axes: Axes, page: Page) -> Key:
    low_loads = replace(
        page, curves=[curve.taken(np.flatnonzero(curve.x <= 1)) for curve in page.curves]
    )
    simulated = "simulation" in page.curves[0].series
    inset = axes.inset_axes((0.53, 0.52, 0.44, 0.45), yscale="log")
    key = draw_curves(
        inset,
        low_loads,
        lambda method: (
            method in ("simulation", APPROXIMATION) or (is_solver(method) and not simulated)
        ),
    )
    log_axis(inset)
    inset.tick_params(labelsize="x-small", which="both")
    inset.set_xlabel(r"$\lambda\tau$", fontsize="small", labelpad=-2)
    return key


def _mark_rate_function(axes: Axes, page: Page) -> Key:
    """The limit of ln⟨t⟩/N at large N. From ρ = 1 on, blockage is not rare, and the limit is 0."""
    every = np.concatenate([curve.x for curve in page.curves])
    rho = np.geomspace(every.min(), every.max(), 200) if len(every) else every
    look: Any = {"color": "black", "linestyle": ":", "linewidth": 1.6}
    axes.plot(rho, np.where(rho < 1, rho - 1 - np.log(rho), 0), zorder=4, **look)
    return {r"$\rho-1-\ln\rho$": style.legend_line(**look)}


def _mark_first_flux(axes: Axes, curve: Curve) -> Key:
    at, exact = at_first_exit(curve), curve.series.get("exact")
    if not (exact and np.any(exact.y[at] > 0)):
        return {}
    look: Any = {"marker": "D", "markersize": 5, "linestyle": ""}
    axes.plot(curve.x[at], exact.y[at], color=curve.colour, zorder=4, clip_on=False, **look)
    return {r"exact $j(\tau)$": style.legend_line(**look)}


def _mark_limit(axes: Axes, curve: Curve) -> Key:
    """The level at which a correlation settles, by the best method that gives it."""
    found = [curve.series[method].limit[:1] for method in _BEST_FIRST if method in curve.series]
    for limit in filter(np.isfinite, np.ravel(found)):
        axes.axhline(limit, color=curve.colour, linestyle=":", linewidth=0.9, zorder=1)
        return {r"limit $1/\bar t$": style.legend_line(linestyle=":", linewidth=0.9)}
    return {}


def _reference(page: Page) -> str | None:
    """The best solver that has values on every curve."""
    solved = [curve.series for curve in page.curves if any(map(is_solver, curve.series))]
    return next((m for m in _BEST_FIRST if solved and all(m in found for found in solved)), None)


def compared_methods(page: Page) -> list[str]:
    """The methods that get a ratio panel: none unless the page has a bound and a solver."""
    methods = list(dict.fromkeys(method for method, _ in page.series))
    if not any(map(is_bound, methods)) or not _reference(page) or len(page.positions) < 2:
        return []
    return [method for method in methods if not is_solver(method)]


def draw_ratio(axes: Axes, page: Page, method: str) -> None:
    """A bound or approximation over the solved value, since on log axes they all look alike."""
    reference = str(_reference(page))
    curves = [_ratio(curve, method, reference) for curve in page.curves]
    draw_curves(axes, replace(page, curves=curves, lines=[reference]))
    axes.axhline(1, color="black", linestyle=":", linewidth=0.8)
    set_scale(axes, "x", page.x, page.positions)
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
    # The ratio goes under the solver's name, so that it is drawn as a solid line.
    return replace(curve, series={reference: curve.series[method].over(curve.series[reference].y)})


_ALWAYS_LINEAR = (
    *("entered_open", "exited_blocked", "flux", "correlation", "partial_correlation"),
    *("open_fraction", "throughput", "availability"),
)
LOGS = ("log10_mean_time", limits.RATE_FUNCTION)  # these are logarithms already
_DECAYING = ("survival", "blocking_density", "exited_blocked")
_DEEPEST_DECAY = 1e-12
_WIDE_X = 8  # unevenly spaced x values get a log axis if they span this ratio
WIDE = 30  # values get a log axis, or a map log colours, if they span this ratio
# A curve in time starts from tiny values. So this lowest share of its values is ignored in
# deciding whether it needs a log axis.
_EARLY_SHARE = 0.3
# The y range grows by at most these factors to show a confidence interval, and a bound.
_BAND_ROOM, _BOUND_ROOM = 10, 2
_UNSEEN = 0.01  # a curve below this share of a linear axis is indistinguishable from 0
_LARGEST = 1e290  # matplotlib's ticks overflow near the largest float


def is_even(x: Array) -> bool:
    steps = np.diff(x)
    return bool(np.ptp(steps) <= np.min(steps))


def log_axis(axes: Axes, which: str = "x") -> None:
    axes.set(**{f"{which}scale": "log"})
    side = axes.xaxis if which == "x" else axes.yaxis
    low, high = axes.get_xlim() if which == "x" else axes.get_ylim()
    # A short axis has too few powers of ten, so mark 1, 2 and 5, or every digit, as plain numbers.
    if high < 100 * low and 1e-4 < low < 1e4:
        side.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 4 * low else "all"))
        side.set_major_formatter("{x:g}")
        side.set_minor_formatter(NullFormatter())


def set_scale(axes: Axes, which: str, axis: Axis, at: Array, wide: float = _WIDE_X) -> None:
    """Set the scale and ticks of the x axis, or of a map's y axis, for points at these places."""
    side = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.ends or (at[0], at[-1])
    if ends := (-0.5, len(axis.names) - 0.5) if axis.names else axis.ends:
        axes.set(**{f"{which}lim": ends})
    if axis.names:
        turned: Any = {"rotation": 25, "ha": "right"} if which == "x" else {}
        side.set_ticks(range(len(axis.names)), axis.names, **turned)
    elif len(at) > 2 and min(low, at[0]) > 0 and high > wide * low and not is_even(at):
        log_axis(axes, which)
    elif axis.is_count:
        side.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif len(at) == 1:
        side.set_ticks(at)
    elif axis.name == "t" and len(at) > 2:
        axes.margins(x=0)


def _set_y_scale(axes: Axes, page: Page, used_range: tuple[float, float] | None) -> None:
    """Solvers set the range, so that a loose bound cannot squash them.

    Axes that were in use keep their scale, and their range can only grow.
    """
    every = page.series
    leading = [values for method, values in every if is_solver(method)] or [v for _, v in every]
    if not leading:
        axes.text(0.5, 0.5, "no finite values", ha="center", transform=axes.transAxes)
        return
    y = np.concatenate([values.y for values in leading])
    if page.name in LOGS or np.any(y < -_UNSEEN * np.nanmax(np.abs(y), initial=0)):
        return  # a linear axis that need not start at 0, as matplotlib has chosen it
    positive = y[y > 0]
    if not len(positive):
        axes.set_ylim(used_range or (-0.05, 1))
        return
    bottom, top = _range(page, float(positive.min()), float(positive.max()))
    if page.name == limits.COLLAPSE:
        bottom, top = min(bottom, 1), max(top, 1.1)
    wide = _is_wide(page, leading, positive)
    if axes.get_yscale() == "log" or (wide and not used_range):
        if page.name in _DECAYING:
            bottom = max(bottom, top * _DEEPEST_DECAY)
        sampled = y[np.concatenate([values.sampled for values in leading]) & (y > 0)]
        if page.x.name == "m" and len(sampled):  # end the axis near the rarest size sampled
            bottom = max(bottom, sampled.min() / WIDE)
        margin = 10 ** np.clip(0.05 * (np.log10(top) - np.log10(bottom)), 0.01, 10)
        axes.set(yscale="log", ylim=(max(bottom / margin, 1 / _LARGEST), top * margin))
        if not (used_range or page.is_small or page.value.ends):  # else the range may yet change
            log_axis(axes, "y")
    else:
        axes.set_ylim(0, 1.08 * top)
        if page.value.is_count:
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if used_range:
        ends = (*used_range, *axes.get_ylim())
        axes.set_ylim(min(ends), max(ends))


def _is_wide(page: Page, series: list[Values], positive: Array) -> bool:
    """Whether the values call for a log axis."""
    if page.name == "exited_blocked" and page.x.name == "m":
        return True  # the sizes of avalanches have a geometric tail, which is then straight
    if page.name in _ALWAYS_LINEAR:
        return False
    x = page.positions
    if page.name == "blocked" and page.x.name == "t" and len(x) > 1 and is_even(x):
        peaks = [peak for values in series if (peak := np.nanmax(values.y, initial=0)) > 0]
        return min(peaks) < _UNSEEN * max(peaks)  # each starts from 0, so only their ends count
    typical = np.quantile(positive, _EARLY_SHARE if page.x.name == "t" else 0)
    return positive.max() / WIDE > typical


def _range(page: Page, least: float, most: float) -> tuple[float, float]:
    """The y range of the solvers, widened for error bars, intervals and nearby bounds."""
    ends = [np.array([least, most])]
    for method, values in page.series:
        bar_tops = (values.y + values.error)[values.sampled]
        interval = np.concatenate([values.low, values.high, bar_tops])
        interval = interval[np.isfinite(interval) & (interval > 0)]
        ends.append(np.clip(interval, least / _BAND_ROOM, most * _BAND_ROOM))
        if is_bound(method):
            ends.append(
                values.y[(values.y > least / _BOUND_ROOM) & (values.y < most * _BOUND_ROOM)]
            )
    return min(np.concatenate(ends)), min(max(np.concatenate(ends)), _LARGEST)
