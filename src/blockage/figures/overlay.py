"""Drawing into a user's axes, which may already hold their own lines or earlier pages of ours."""

from dataclasses import replace
from functools import partial
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.axes import Axes

from blockage.figures import style
from blockage.figures.drawing import Key, add_legend
from blockage.figures.pages import Page, title_of
from blockage.figures.panels import draw_panel, drawn_on

_MOST_FOR_A_LEGEND = 0.6  # of the height of the axes


def draw_into(axes: Axes, dataset: xr.Dataset, page: Page) -> None:
    """Pages on the same axes get colours of their own, and the legend says how they differ."""
    earlier = drawn_on(axes)
    page = _recoloured(page, taken=sum(len(_colours(before)) for before, _ in earlier))
    if earlier:
        page = _in_unit_of(earlier[0][0], page)
    draw_panel(axes, dataset, page)
    drawn = drawn_on(axes)
    common = [part for part in page.fixed if all(part in other.fixed for other, _ in drawn)]
    handles, labels = axes.get_legend_handles_labels()
    curves: Key = dict(zip(labels, handles, strict=True))
    looks: Key = {}
    for number, (shown, key) in enumerate(drawn, 1):
        own = [part for part in shown.fixed if part not in common]
        for words, colour in _colours(shown).items():
            label = ", ".join(filter(None, [*own, words]))
            if earlier and (not label or label in curves):
                label = f"{label} (plot {number})".strip()
            if label:
                curves[label] = style.legend_line(color=colour, linewidth=2.5)
        looks |= {label: look for label, look in key.items() if label not in shown.colour_labels}
    axes.set_title(title_of(common))
    figure = axes.figure
    if isinstance(figure, style.StyledFigure) and sum(map(bool, map(drawn_on, figure.axes))) == 1:
        figure.legends.clear()  # that legend described only the first page
    _add_clear_legend(axes, curves | looks)
    _embed_true_type(axes.get_figure(root=True))


def _add_clear_legend(axes: Axes, key: Key) -> None:
    """Put the legend where it covers no data, extending the y range upwards if need be."""
    add_legend(axes, key, loc="best", fontsize="small")
    if not key or not _covers_data(axes):
        return
    for columns in (3, 2, 1):
        add_legend(
            axes, key, loc="upper center", fontsize="x-small", ncols=columns, columnspacing=1
        )
        box = axes.get_legend().get_window_extent()  # type: ignore[union-attr]
        if box.width < axes.bbox.width:
            break
    share = min((box.height + 0.06 * axes.bbox.height) / axes.bbox.height, _MOST_FOR_A_LEGEND)
    scale = axes.yaxis.get_transform()
    bottom, top = scale.transform([axes.get_ylim()[0], min(axes.dataLim.ymax, axes.get_ylim()[1])])
    axes.set_ylim(top=scale.inverted().transform([bottom + (top - bottom) / (1 - share)])[0])


def _covers_data(axes: Axes) -> bool:
    box = axes.get_legend().get_window_extent()  # type: ignore[union-attr]
    paths = (line.get_transform().transform_path(line.get_path()) for line in axes.lines)
    return any(len(path) and path.intersects_bbox(box, filled=False) for path in paths)


def _embed_true_type(figure: Any) -> None:
    """Journals refuse matplotlib's default Type 3 fonts. Only this figure's `savefig` changes."""
    if not isinstance(figure, style.StyledFigure) and "savefig" not in vars(figure):
        figure.savefig = partial(_save_with_true_type, figure)


def _save_with_true_type(figure: Any, *arguments: Any, **options: Any) -> None:
    with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        type(figure).savefig(figure, *arguments, **options)


def _colours(page: Page) -> Key:
    return page.colour_labels or {"": page.curves[0].colour}


def _in_unit_of(first: Page, page: Page) -> Page:
    """Convert a page's x values to the unit of the first page on the same axes."""
    if not (first.x_has_unit and page.x_has_unit):
        return page
    unit = first.curves[0].x_unit
    curves = [replace(c, x=c.x * c.x_unit / unit, x_unit=unit) for c in page.curves]
    return replace(page, curves=curves, x_label=first.x_label)


def _recoloured(page: Page, taken: int) -> Page:
    old = list(_colours(page).values())
    new = dict(zip(old, style.colours(taken + len(old))[taken:], strict=True))
    return replace(
        page,
        curves=[
            replace(curve, colour=new.get(curve.colour, curve.colour)) for curve in page.curves
        ],
        colour_labels={label: new[colour] for label, colour in page.colour_labels.items()},
    )
