"""Whole figures: one page with its ratio panels, several in a grid, or one in a user's axes."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockage.figures import maps, style
from blockage.figures.drawing import Key, add_legend, in_words
from blockage.figures.pages import Page, title_of
from blockage.figures.panels import compared_methods, draw_panel, draw_ratio, drawn_on
from blockage.figures.style import HEIGHT, WIDTH, StyledFigure, add_letters, settings_for
from blockage.model.errors import InputError

# In inches.
_RATIO_HEIGHT = 1.5
_PANEL_WIDTH, _PANEL_HEIGHT = 4.2, 2.9
_NARROW, _NARROWEST_PANEL = 5, 1.6
_COLUMNS = 2
_ROWS = 18  # of a legend beside a panel


def pages_figure(pages: list[Page], width: float | None) -> StyledFigure:
    with matplotlib.rc_context(settings_for(width)):
        if pages[0].y or len(pages) > 1:
            return _grid_figure(maps.by_method(pages) if pages[0].y else pages, width)
        return _single_figure(pages[0], width)


def _single_figure(page: Page, width: float | None) -> StyledFigure:
    compared = compared_methods(page)
    rows, scale = math.ceil(len(compared) / _COLUMNS), (width or WIDTH) / WIDTH
    heights = [HEIGHT] + [_RATIO_HEIGHT * (1.3 if scale < 0.8 else 1)] * rows
    figure = StyledFigure((width or WIDTH, max(scale, 0.6) * sum(heights)), settings_for(width))
    cells = figure.add_gridspec(1 + rows, min(len(compared), _COLUMNS) or 1, height_ratios=heights)
    key = draw_panel(figure.add_subplot(cells[0, :]), page)
    for index, method in enumerate(compared):
        axes = figure.add_subplot(cells[1 + index // _COLUMNS, index % _COLUMNS])
        draw_ratio(axes, page, method)
        if index + _COLUMNS >= len(compared):
            axes.set_xlabel(page.x.label, fontsize="small")
        else:
            axes.tick_params(labelbottom=False)
    add_letters(figure.axes)
    _place_legend(figure, key, below=width is not None and width < _NARROW)
    return figure


def _grid_figure(pages: list[Page], width: float | None) -> StyledFigure:
    """Panels of one variable share their scales and legend. What all share goes above them all."""
    is_one = len({page.name for page in pages}) == 1
    size, columns = _size_and_columns(len(pages), is_one, width)
    figure, rows = StyledFigure(size, settings_for(width)), math.ceil(len(pages) / columns)
    panels = [figure.add_subplot(rows, columns, 1 + number) for number in range(len(pages))]
    common = [part for part in pages[0].fixed if all(part in page.fixed for page in pages)]
    key = maps.draw_maps(panels, pages) | in_words(*pages[0].left_out) if pages[0].y else {}
    for number, (axes, page) in enumerate(zip(panels, pages, strict=True)):
        own = {} if page.y else draw_panel(axes, replace(page, is_small=True))
        if is_one:
            key |= own
            axes.set_ylabel("" if number % columns else axes.get_ylabel())
        else:
            add_legend(axes, own, loc="center left", bbox_to_anchor=(1, 0.5))
        parts = [part for part in page.fixed if part not in common]
        axes.set_title(title_of(parts, 1 if size[0] / columns < 2.5 else 2))
    if is_one and not pages[0].y:
        _share_scales(panels, columns)
    if common:
        figure.suptitle(title_of(common, 3 if size[0] < _NARROW else 5), fontsize="medium")
    add_letters(panels)
    _place_legend(figure, key, below=True)
    return figure


def _size_and_columns(count: int, is_one: bool, width: float | None) -> tuple[Any, int]:
    """For `count` panels. Unless all show one variable, each needs room for its own legend."""
    inches = width or WIDTH
    if count == 1:
        return (inches, 0.72 * inches), 1
    columns = 3 if is_one and count % 3 == 0 else _COLUMNS
    if is_narrow := inches < _NARROW:
        columns = _COLUMNS if count > 3 and is_one and inches >= 2 * _NARROWEST_PANEL else 1
    height = (
        min(0.62 * inches / columns + 0.45, 1.9 if is_narrow else 2.6) if width else _PANEL_HEIGHT
    )
    across = width or (_PANEL_WIDTH + 1.4 * (not is_one)) * columns
    return (across, math.ceil(count / columns) * height + 0.3), columns


def _share_scales(panels: list[Axes], columns: int) -> None:
    """Panels are there to be compared, so they get one range if their scales allow it."""
    ranges = [axes.get_ylim() for axes in panels]
    is_alike = len({axes.get_yscale() for axes in panels}) == 1
    if len(panels) > columns:
        panels[0].figure.supylabel(panels[0].get_ylabel(), fontsize="medium")
    for number, axes in enumerate(panels):
        if len(panels) > columns:
            axes.set_ylabel("")
        if is_alike:
            axes.set_ylim(min(low for low, _ in ranges), max(high for _, high in ranges))
            axes.tick_params(labelleft=number % columns == 0)
        if number + columns < len(panels):
            axes.set_xlabel("")


def _place_legend(figure: Figure, key: Key, below: bool) -> None:
    """Put the legend to the right, or else `below` in as many columns as fit."""
    if not below:
        add_legend(figure, key, loc="outside right center", ncols=math.ceil(len(key) / _ROWS))
        return
    flat = {label.replace("\n", " "): look for label, look in key.items()}
    for rows in range(1, len(flat) + 1):
        columns = math.ceil(len(flat) / rows)
        figure.legends.clear()
        add_legend(figure, flat, loc="outside lower center", ncols=columns, columnspacing=1.0)
        extent = figure.legends[0].get_window_extent()
        if extent.width <= 0.98 * figure.bbox.width:
            figure.set_figheight(figure.get_figheight() + extent.height / figure.dpi)
            return


_MOST_FOR_A_LEGEND = 0.6  # of the height of the axes


def draw_into(axes: Axes, page: Page) -> None:
    """Pages on the same axes get colours of their own, and the legend says how they differ."""
    _embed_true_type(axes.get_figure(root=True))
    if page.y:
        if len(pages := maps.by_method([page])) > 1:
            raise InputError("a map in ax has room for one method: select it by solver")
        add_legend(axes, maps.draw_maps([axes], pages), frameon=True, fontsize="small")
        axes.set_title(title_of(pages[0].fixed))
        return
    earlier = drawn_on(axes)
    page = _recoloured(page, taken=sum(len(_colours(before)) for before, _ in earlier))
    if earlier:
        page = _in_unit_of(earlier[0][0], page)
    draw_panel(axes, page)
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
    if not (first.x.has_unit and page.x.has_unit):
        return page
    ratio = first.x.factor / page.x.factor
    ends = page.x.ends and (page.x.ends[0] * ratio, page.x.ends[1] * ratio)
    curves = [replace(c, x=c.x * ratio, first_exit=c.first_exit * ratio) for c in page.curves]
    return replace(page, curves=curves, x=replace(first.x, ends=ends))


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
