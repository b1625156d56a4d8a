"""The scales and ranges of a panel. Call these after drawing its curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from blockage.figures.grid import Values
from blockage.figures.method_kinds import is_bound, is_solver
from blockage.figures.pages import Page
from blockage.model.floats import Array

_ALWAYS_LINEAR = (
    *("entered_open", "exited_blocked", "flux", "correlation", "partial_correlation"),
    *("open_fraction", "throughput", "availability"),
)
_DECAYING = ("survival", "blocking_density")
_DEEPEST_DECAY = 1e-12
_WIDE_X = 8  # unevenly spaced x values get a log axis if they span this ratio
_WIDE = 30  # the same for y values; a narrower log axis is labelled with plain numbers
_EARLY_SHARE = 0.3  # of a curve in time, which may be tiny without calling for a log axis
_BAND_ROOM = 10  # an interval may stretch the range by this factor
_BOUND_ROOM = 2  # and a bound by this
_UNSEEN = 0.01  # a curve below this share of a linear axis is indistinguishable from 0
_LARGEST = 1e290  # matplotlib's ticks overflow near the largest float


def is_even(x: Array) -> bool:
    steps = np.diff(x)
    return bool(np.ptp(steps) <= np.min(steps))


def log_x_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < _WIDE * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())


def set_x_scale(axes: Axes, page: Page) -> None:
    x = page.curves[0].x
    if page.x_names:
        axes.set_xticks(x, page.x_names, rotation=25, ha="right")
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif len(x) > 2 and x[0] > 0 and x[-1] / x[0] > _WIDE_X and not is_even(x):
        log_x_axis(axes)
    elif page.x_is_count:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif len(x) == 1:
        axes.set_xticks(x)
    elif page.x_dim == "t" and len(x) > 2:
        axes.margins(x=0)


def set_y_scale(axes: Axes, page: Page, used_range: tuple[float, float] | None) -> None:
    """Solvers set the range, so that a loose bound cannot squash them.

    Axes that were in use keep their scale, and their range can only grow.
    """
    every = page.series
    leading = [values for method, values in every if is_solver(method)] or [v for _, v in every]
    if not leading:
        axes.text(0.5, 0.5, "no finite values", ha="center", transform=axes.transAxes)
        return
    y = np.concatenate([values.y for values in leading])
    positive = y[y > 0]
    if not len(positive):
        axes.set_ylim(used_range or (-0.05, 1))
        return
    bottom, top = _range(page, float(positive.min()), float(positive.max()))
    wide = _is_wide(page, leading, positive)
    if axes.get_yscale() == "log" or (wide and not used_range):
        if page.name in _DECAYING:
            bottom = max(bottom, top * _DEEPEST_DECAY)
        margin = 10 ** np.clip(0.05 * (np.log10(top) - np.log10(bottom)), 0.01, 10)
        axes.set(yscale="log", ylim=(max(bottom / margin, 1 / _LARGEST), top * margin))
    else:
        axes.set_ylim(0, 1.08 * top)
    if used_range:
        ends = (*used_range, *axes.get_ylim())
        axes.set_ylim(min(ends), max(ends))


def _is_wide(page: Page, series: list[Values], positive: Array) -> bool:
    """Whether the values call for a log axis."""
    if page.name in _ALWAYS_LINEAR:
        return False
    x = page.curves[0].x
    if page.name == "blocked" and page.x_dim == "t" and len(x) > 1 and is_even(x):
        peaks = [peak for values in series if (peak := np.nanmax(values.y)) > 0]
        return min(peaks) < _UNSEEN * max(peaks)  # each starts from 0, so only their ends count
    typical = np.quantile(positive, _EARLY_SHARE if page.x_dim == "t" else 0)
    return positive.max() / _WIDE > typical


def _range(page: Page, least: float, most: float) -> tuple[float, float]:
    """The y range of the solvers, widened for confidence intervals and nearby bounds."""
    ends = [np.array([least, most])]
    for method, values in page.series:
        interval = np.concatenate([values.low, values.high])
        interval = interval[np.isfinite(interval) & (interval > 0)]
        ends.append(np.clip(interval, least / _BAND_ROOM, most * _BAND_ROOM))
        if is_bound(method):
            ends.append(
                values.y[(values.y > least / _BOUND_ROOM) & (values.y < most * _BOUND_ROOM)]
            )
    return min(np.concatenate(ends)), min(max(np.concatenate(ends)), _LARGEST)
