"""Drawing datasets, and the figures that a study writes.

A variable becomes a `Grid` of points. A `Layout` assigns its dims to the x axis, colours,
dashes and panels. Each panel's content is then a `Page`, which is drawn on matplotlib axes.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr

from blockage.figures import limits, style
from blockage.figures.grid import grid_of
from blockage.figures.layout import CURVE, Controls
from blockage.figures.pages import Page, laid_out, pages_of, results_in
from blockage.figures.panels import compared_methods
from blockage.figures.plotting import write_figure
from blockage.figures.sheets import pages_figure
from blockage.model.errors import InputError, shown, unknown
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import CORE

_TRAJECTORY = (
    "One run up to its blockage: each line is a particle crossing the channel. Below, "
    "the count inside."
)
# The stem of a figure's files, the figure, and its caption.
Drawn = tuple[str, style.StyledFigure, str]


class Saved(NamedTuple):
    files: list[Path]
    captions: dict[str, str]  # by the stem of the files
    failures: list[str]  # a line for each figure that could not be drawn


def check_figures(dataset: xr.Dataset) -> None:
    """Raise an InputError if one of a study's own figures cannot be drawn, whatever its values.

    The values may all be NaN, but a collapse needs entry_gap, gap_power and gap_scale.
    """
    for stem, keys in _own_keys(dataset).items():
        try:
            _own_pages(dataset, stem, keys)
        except InputError as error:
            raise InputError(f"figure {shown(stem)}: {error}") from None


def save_figures(dataset: xr.Dataset, folder: Path) -> Saved:
    """Write each figure as PNG and PDF. One that fails does not stop the others."""
    folder.mkdir(parents=True, exist_ok=True)
    saved = Saved([], {}, [])
    for name, draw in _plans(dataset).items():
        try:
            for stem, figure, caption in draw():
                figure.fix_layout()
                for kind in ("png", "pdf"):
                    write_figure(figure, path := folder / f"{stem}.{kind}", kind)
                    saved.files.append(path)
                saved.captions[stem] = caption
        except OSError:
            raise  # a full disk is no fault of one figure
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else repr(error)
            saved.failures.append(f"figure {shown(name)}: {cause}")
    return saved._replace(files=list(dict.fromkeys(saved.files)))


def study_figures(dataset: xr.Dataset) -> Iterator[Drawn]:
    for draw in _plans(dataset).values():
        yield from draw()


def _plans(dataset: xr.Dataset) -> dict[str, Callable[[], Iterable[Drawn]]]:
    """What draws each figure. A study's own takes the place of a default one of the same name."""
    plans: dict[str, Callable[[], Iterable[Drawn]]] = {}
    if "entry_time" in dataset:
        plans["trajectory"] = lambda: [("trajectory", _trajectory_figure(dataset), _TRAJECTORY)]
    names = results_in(dataset)
    if {*limits.MEANS} & {*names}:
        names.append(limits.RATE_FUNCTION if "N" in dataset.rate.dims else limits.COLLAPSE)
    for name in names:
        plans[name] = partial(_default, dataset, name, name)
        times = dataset.t.values if name in dataset and "t" in dataset[name].dims else []
        if len(times) > 1 and np.inf in times:
            stem = f"{name}_t=inf"
            plans[stem] = partial(_default, dataset.sel(t=[np.inf]), name, stem)
    own = _own_keys(dataset)
    return plans | {stem: partial(_own, dataset, stem, keys) for stem, keys in own.items()}


def _default(dataset: xr.Dataset, name: str, stem: str) -> Iterator[Drawn]:
    try:
        layout = laid_out(dataset, name, Controls())
    except InputError:
        if name in limits.ALONG:
            return  # that limit law does not hold for this study
        raise
    # A single point gets no figure. Nor do two, if the study is mainly about curves in time.
    fewest = CURVE if "t" in dataset.dims and "t" not in layout.grid.sizes else 2
    is_empty_extra = stem not in dataset and not layout.grid.has_value.any()
    if layout.count(layout.along) < fewest or is_empty_extra:
        return
    pages = pages_of(layout, Controls())
    if name in limits.ALONG and not any(curve.is_joined for curve in pages[0].curves):
        return  # scattered cases show no approach to a limit
    yield _drawn(stem, pages)
    for page in pages if len(pages) > 1 else []:
        # Named by its values, the file keeps its name as the study grows.
        values = "_".join(f"{dim}={value}".removesuffix(".0") for dim, value in page.own.items())
        yield _drawn(re.sub(r"[^\w=.+-]", "_", f"{stem}_{values}"), [page])


def _own_keys(dataset: xr.Dataset) -> dict[str, dict[str, Any]]:
    return json.loads(dataset.attrs.get("figures") or "{}")


def _own_pages(dataset: xr.Dataset, stem: str, keys: dict[str, Any]) -> tuple[list[Page], Any]:
    """The pages of one of a study's `figures`, and its width."""
    if not re.fullmatch(r"\w[\w.=+-]{0,99}", stem):
        raise InputError("a file's name may hold only letters, digits and _ . = + -")
    results, keys = results_in(dataset), dict(keys)
    drawable = [*results, *limits.ALONG]
    name = keys.pop("observable", None) or (
        results[0] if len(results) == 1 and stem not in drawable else stem
    )
    if (name := "rate" if name == "lambda" else name) not in drawable:
        raise unknown("observable", name, drawable)
    controls = Controls.of(**keys)
    return pages_of(laid_out(dataset, name, controls), controls), controls.width


def _own(dataset: xr.Dataset, stem: str, keys: dict[str, Any]) -> list[Drawn]:
    return [_drawn(stem, *_own_pages(dataset, stem, keys))]


def _drawn(stem: str, pages: list[Page], width: float | None = None) -> Drawn:
    figure, page = pages_figure(pages, width), pages[0]
    observable = OBSERVABLES.get(page.name)
    what = observable.long_name if observable else style.term_of_variable(page.name, {}).words
    axes = " and ".join(axis.name for axis in (page.x, page.y) if axis)
    text = limits.CAPTIONS.get(page.name, f"The {what}, against {axes}.")
    if page.points and not page.y:
        averaged = ", and are averages over bins" if observable and observable.integral else ""
        text += f" Sampled points have bars of one standard error{averaged}."
    if len(pages) == 1 and not page.y and compared_methods(page):
        text += " Below, each bound or approximation over the solved value."
    return stem, figure, text


@matplotlib.rc_context(style.SETTINGS)
def _trajectory_figure(dataset: xr.Dataset) -> style.StyledFigure:
    """The space-time picture of one run up to its blockage, at the study's first point."""
    grid = grid_of(dataset, "entry_gap")
    first, seconds = grid.rows[:1], grid.seconds
    N, tau = (grid.column(name, first).item() for name in ("N", "tau"))
    stay = tau if seconds else 1.0
    entries = dataset.entry_time.values * stay / tau
    figure = style.StyledFigure()
    space, count = figure.subplots(2, sharex=True, height_ratios=[3, 1.2])
    title = grid.words([parameter.name for parameter in CORE], first)
    space.set(ylim=(0, 1), ylabel="position in the channel $x/L$", title=",  ".join(title))
    count.set(
        xlabel=style.axis_label(style.term_of("t", {}), not seconds, "s" if seconds else None),
        ylabel="inside",
        ylim=(0, 1.2 * N),
    )
    if np.isnan(entries).any():
        space.text(0.5, 0.5, "no blockage within reach", ha="center", transform=space.transAxes)
        return figure
    passing, stuck = style.colours(2)
    blockage = entries[-1]
    start = 0 if dataset.entry_time.attrs["whole_run"] == "true" else entries[N - 1]
    end = blockage + 0.14 * max(blockage - start, stay)
    for entry in entries[:-N]:
        space.plot([entry, entry + stay], [0, 1], color=passing)
    for entry in entries[-N:]:
        reached = (blockage - entry) / stay
        space.plot([entry, blockage, end], [0, reached, reached], color=stuck, clip_on=False)
        space.plot(blockage, reached, "o", color=stuck, markersize=5, clip_on=False, zorder=4)
    times = np.concatenate([entries, entries[:-N] + stay])
    order = np.argsort(times)
    inside = np.cumsum(np.where(order < len(entries), 1, -1))
    count.step([0, *times[order], end], [0, *inside, N], where="post", color=passing)
    count.plot([blockage, end], [N, N], color=stuck, linewidth=2)
    count.set(xlim=(start, end), yticks=range(N + 1) if N <= 4 else [0, N])
    for axes in (space, count):
        axes.axvspan(blockage, end, color=stuck, alpha=0.1, linewidth=0)
    space.text(
        (blockage + end) / 2, 0.96, "blocked", ha="center", va="top", color=stuck, fontsize=11
    )
    return figure
