"""Small panels of each bound or approximation divided by the solved value."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from blockage.figures.drawing import draw_curves
from blockage.figures.labels import method_label
from blockage.figures.pages import Curve, Page
from blockage.figures.roles import APPROXIMATION, is_bound, is_solver
from blockage.figures.scales import set_x_scale

_BEST_FIRST = ("exact", "numerical", "auto", "rare_event", "simulation")
_LINEAR_RANGE = (1e-3, 10)  # ratios that typically lie beyond it get a log axis


def _reference(page: Page) -> str | None:
    """The best solver that has values on every curve."""
    solved = [curve.series for curve in page.curves if any(map(is_solver, curve.series))]
    return next((m for m in _BEST_FIRST if solved and all(m in found for found in solved)), None)


def compared_methods(page: Page) -> list[str]:
    """The methods that get a ratio panel: none unless the page has a bound and a solver."""
    methods = list(dict.fromkeys(method for curve in page.curves for method in curve.series))
    if not any(map(is_bound, methods)) or not _reference(page) or len(page.curves[0].x) < 2:
        return []
    return [method for method in methods if not is_solver(method)]


def draw_ratio(axes: Axes, page: Page, method: str) -> None:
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
