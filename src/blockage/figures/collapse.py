"""The collapse of Poisson entries onto the scaling law: ⟨t⟩(λτ)ᴺ/(τ(N − 1)!) → 1."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from blockage.figures.drawing import add_legend, draw_curves, is_solver, log_x_axis, new_figure
from blockage.figures.pages import Page

CAPTION = (
    "The mean blocking time over its scaling law τ(N−1)!/(λτ)^N, which tends to 1 at low load."
)
_MAX_LOAD = 1.01


def collapse_figure(page: Page) -> Figure | None:
    """From a page of ⟨t⟩. None unless it runs over loads at which the law means something."""
    if page.x_dim != "rate":
        return None
    curves = []
    for curve in page.curves:
        N, unit = curve.choice["N"], curve.choice["tau"] if page.absolute else 1
        scaled = {}
        for method, series in curve.series.items():
            low = series.x <= _MAX_LOAD
            if low.sum() > 1 and method != "kernel_lower":
                factor = np.exp(N * np.log(series.x[low]) - math.lgamma(N)) / unit
                y, error = series.y[low] * factor, series.error[low] * factor
                scaled[method] = replace(
                    series, x=series.x[low], y=y, error=error, sampled=series.sampled[low]
                )
        curves.append(replace(curve, series=scaled))
    ratios = [s.y for curve in curves for method, s in curve.series.items() if is_solver(method)]
    if not ratios or not np.any(np.concatenate(ratios) > 0):
        return None
    page = replace(page, curves=curves)
    figure, axes = new_figure(page)
    key = draw_curves(axes, page, lambda method: method != "asymptotic")
    axes.axhline(1, color="black", linestyle=":", linewidth=1)
    top = min(float(np.nanmax(np.concatenate(ratios))), 4)
    axes.set(
        ylim=(0.85, max(1.05 * top, 1.15)),
        ylabel=r"$\langle t\rangle\,(\lambda\tau)^N\,/\,[\tau\,(N-1)!]$",
    )
    log_x_axis(axes)
    add_legend(figure, page, key)
    return figure
