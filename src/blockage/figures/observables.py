"""The figure of an observable, with the extras that some of them have."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from blockage.figures import style
from blockage.figures.drawing import (
    Key,
    add_legend,
    draw_curves,
    is_solver,
    log_x_axis,
    new_figure,
    set_scales,
)
from blockage.figures.pages import Page, laws_of, series_of


def observable_figure(dataset: xr.Dataset, page: Page) -> Figure:
    figure, axes = new_figure(page)
    inset = _wants_inset(page)
    key = draw_curves(axes, page, lambda method: not (inset and method == "asymptotic"))
    if page.x_dim == "t" and page.name == "flux":
        key |= _mark_first_flux(axes, page)
    if page.x_dim == "t" and page.name == "correlation" and "mean_gap" in dataset:
        key |= _mark_limit(axes, dataset, page)
    set_scales(axes, page)
    if page.x_dim == "law":
        laws = laws_of(dataset)
        axes.set_xticks(
            range(len(laws)),
            [style.setting("law", law, False) for law in laws],
            rotation=25,
            ha="right",
        )
    if inset:
        key |= _draw_inset(axes, page)
    add_legend(figure, page, key)
    return figure


def _wants_inset(page: Page) -> bool:
    """On a linear axis of loads the power law has no room, so it gets log axes of its own."""
    x = next((c.series["asymptotic"].x for c in page.curves if "asymptotic" in c.series), None)
    if (
        x is None
        or page.x_dim != "rate"
        or not all(any(map(is_solver, c.series)) for c in page.curves)
    ):
        return False
    return (
        bool(np.ptp(np.diff(x)) < np.min(np.diff(x)))
        if np.sum(x <= 1) >= 3 and x[-1] >= 2
        else False
    )


def _draw_inset(axes: Axes, page: Page) -> Key:
    curves = [
        replace(
            curve,
            series={
                m: replace(s, y=np.where(s.x <= 1, s.y, np.nan)) for m, s in curve.series.items()
            },
        )
        for curve in page.curves
    ]
    inset = axes.inset_axes((0.53, 0.52, 0.44, 0.45), yscale="log")
    key = draw_curves(
        inset,
        replace(page, curves=curves),
        lambda m: (
            m in ("simulation", "asymptotic")
            or (is_solver(m) and "simulation" not in curves[0].series)
        ),
    )
    log_x_axis(inset)
    inset.tick_params(labelsize=8, which="both")
    inset.set_xlabel(r"$\lambda\tau$", fontsize=9, labelpad=-2)
    return key


def _mark_first_flux(axes: Axes, page: Page) -> Key:
    key: Key = {}
    palette = style.colours(max(len(page.colour_labels), 1))
    for curve in page.curves:
        if series := curve.series.get("exact"):
            at = np.isclose(
                series.x, curve.choice["tau"] if page.absolute else 1, rtol=1e-9, atol=0
            ) & (series.y > 0)
            if at.any():
                axes.plot(
                    series.x[at],
                    series.y[at],
                    "D",
                    color=palette[curve.colour],
                    markersize=5,
                    zorder=4,
                    clip_on=False,
                )
                key[r"exact $j(\tau)$"] = Line2D(
                    [], [], color=style.GREY, marker="D", markersize=5, linestyle=""
                )
    return key


def _mark_limit(axes: Axes, dataset: xr.Dataset, page: Page) -> Key:
    palette = style.colours(max(len(page.colour_labels), 1))
    for curve in page.curves:
        gaps = series_of(dataset, "mean_gap", curve.choice, "N", [curve.choice["N"]], page.absolute)
        if best := min(gaps.values(), key=lambda series: series.error[0], default=None):
            axes.axhline(
                1 / best.y[0], color=palette[curve.colour], linestyle=":", linewidth=0.9, zorder=1
            )
    return {r"limit $1/\bar t$": Line2D([], [], color=style.GREY, linestyle=":", linewidth=0.9)}
