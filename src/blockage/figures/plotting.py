"""Figures on request: `blockage.plot`, and the file of `blockage solve --plot`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockage.figures import limits
from blockage.figures.layout import Controls, Layout
from blockage.figures.pages import Page, laid_out, pages_of, results_in
from blockage.figures.sheets import draw_into, pages_figure
from blockage.figures.style import StyledFigure
from blockage.files import replacing
from blockage.model.errors import InputError, shown, unknown
from blockage.model.observables import NAMES

MAKER = "blockage"
_FORMATS = ("png", "pdf", "svg")
_MAX_COLOURS_ON_AXES = 24


def plot(
    dataset: Any,
    name: str | None = None,
    ax: Axes | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    colour: str | None = None,
    panels: Any = None,
    width: Any = None,
    labels: Mapping[str, str] | None = None,
    x_range: tuple[Any, Any] | None = None,
    y_range: tuple[Any, Any] | None = None,
) -> Figure:
    """Draw a variable of a dataset, as the workflow draws it.

    Time goes along x if there are several times; otherwise n or m, or a parameter that varies. The
    other dims go to colours, dashes and panels, and the legend says if any values are left out.
    Computed values are lines, sampled ones are points with one standard error, and the 95%
    interval of measured gaps is a band. Without units, times are shown in units of τ. With units
    they are in seconds, but along x in a unit that suits them.

    Neither pyplot nor matplotlib's settings are touched. A notebook shows the figure; in a script,
    call its `savefig`, or pass axes made by pyplot to get a window.

    Parameters
    ----------
    dataset : xarray.Dataset, xarray.DataArray, Scan or Fit
        What `solve` or `sweep` returned, a study's dataset, or any slice of these. A DataArray
        carries no errors, so it gets no bars or bands. What `scan` or `fit` returned gets the
        figure of its command's `--plot`.
    name : str, optional
        An observable, any other variable of numbers, "collapse" for the mean time over its scaling
        law, or "rate_function" for ln⟨t⟩/N against λτ/N. Left out, each observable that has more
        than a single point gets a panel.
    ax : matplotlib.axes.Axes, optional
        Draw one observable into these axes, in their own style. Several calls may share them.
    kind : {"lines", "map"}, optional
        A map is a heat map with labelled contours, over `x` and `y`.
    x, y, colour : str, optional
        The coordinate along x, that along y of a map, and the one that gets the colours of lines.
    panels : str or list of str, optional
        The dims whose values each get a panel.
    width : {"column", "page"} or float, optional
        The figure's width in print: 3.4 or 7 inches, or any number of them. Text is sized to suit.
    labels : dict, optional
        New text for "x", "y" or "title", or for any dim, observable or method by its name.
    x_range, y_range : pair of float, optional
        The ends of an axis, as it is marked; a time or rate along x may carry a unit, as in "2h".
        With `y_range`, lines get a logarithmic y axis unless it starts at 0 or below.

    Returns
    -------
    matplotlib.figure.Figure
        A figure of its own, or that of `ax`.

    Raises
    ------
    InputError
        If the observable is not there, has no finite value, or is a single number.

    Examples
    --------
    >>> import blockage
    >>> channel = blockage.Channel(N=2, entries=blockage.Exponential(rate=1))
    >>> found = blockage.solve(channel, "survival", t=[0, 1, 2, 3, 4])
    >>> figure = blockage.plot(found, "survival")
    >>> figure.axes[0].get_ylabel()
    'survival $p_s(t)$'
    """
    if hasattr(type(dataset), "_picture"):
        if name is not None or ax is not None:
            raise InputError("a scan or a fit has one figure of several panels: give no name or ax")
        return dataset._picture().figure()
    dataset = _as_dataset(dataset, name)
    roles = {"x": x, "y": y, "colour": colour, "panels": panels}
    controls = Controls.of(
        kind, **roles, width=width, labels=labels, x_range=x_range, y_range=y_range
    )
    found = _drawable([laid_out(dataset, one, controls) for one in _names(dataset, name)])
    if len(found) > 1 and (ax is not None or controls.y):
        names = ", ".join(layout.grid.name for layout in found)
        raise InputError(f"name the observable for {'a map' if controls.y else 'ax'}: {names}")
    if ax is None:
        pages = [page for layout in found for page in pages_of(layout, controls)]
        return pages_figure(pages, controls.width)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {shown(ax)}")
    if panels is not None or width is not None:
        raise InputError("panels and width make a figure of its own, so leave out ax")
    with matplotlib.rc_context(ax.figure.settings if isinstance(ax.figure, StyledFigure) else {}):
        draw_into(ax, _one_page(found[0], controls))
    return cast(Figure, ax.get_figure(root=True))


def _as_dataset(data: Any, name: str | None) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    if not isinstance(data, xr.DataArray):
        raise InputError(f"plot takes an xarray Dataset or DataArray, not {shown(data)}")
    if data.name is None and name is None:
        raise InputError("this DataArray has no name: say what it holds")
    return data.to_dataset(name=data.name if name in (None, *limits.ALONG) else name)


def _names(dataset: xr.Dataset, name: str | None) -> list[str]:
    held, results = list(map(str, dataset.data_vars)), results_in(dataset)
    if name is None:
        if not results and len(held) != 1:
            raise InputError(f"there is no observable among {shown(held)}: name what to draw")
        return results or held
    spelled = name if name in held else str(name).strip().lower()
    if spelled in (*held, *limits.ALONG):
        return [spelled]
    if spelled in NAMES:
        raise InputError(f"the dataset has no {name}; it has {', '.join(results or held)}")
    raise unknown("variable", name, [*held, *limits.ALONG])


def _drawable(found: list[Layout]) -> list[Layout]:
    """Those with several points and a finite value. The methods at one point will do if need be."""
    found = [layout for layout in found if len(layout.grid.rows) > 1] or found
    several = [one for one in found if len(one.grid.rows) * len(one.grid.values) > 1]
    if drawable := [layout for layout in several if layout.grid.has_value.any()]:
        return drawable
    name = (several or found)[0].grid.name
    if several:
        raise InputError(f"{name} has no finite value here to draw; see {name}_status")
    raise InputError(f"{name} is a single number here: a figure needs several times or parameters")


def _one_page(layout: Layout, controls: Controls) -> Page:
    """Axes have no room for panels, so what would vary between them goes to colours."""
    colours = layout.panels + layout.colours
    is_too_many = controls.y or layout.count(colours) > _MAX_COLOURS_ON_AXES
    if is_too_many and layout.count(layout.panels) > 1:
        dims = " or ".join(layout.panels)
        raise InputError(f"too many curves for one ax: select a value of {dims}, or leave ax out")
    return pages_of(replace(layout, colours=colours, panels=[]), controls)[0]


def file_format(path: Path) -> str:
    """The format that a figure's file name asks for, if a file can be there."""
    kind = path.suffix.removeprefix(".").lower()
    if kind not in _FORMATS:
        raise InputError(f"a figure's file must end in .png, .pdf or .svg, not {shown(path.name)}")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {shown(str(path.parent))} for the figure")
    return kind


def write_figure(figure: Figure, path: Path, kind: str) -> None:
    # The file says that it is ours. Without a date, equal figures are equal files.
    options: Any = {
        "png": {"metadata": {"Software": MAKER}, "pil_kwargs": {"compress_level": 3}},
        "pdf": {"metadata": {"Creator": MAKER, "CreationDate": None}},
        "svg": {"metadata": {"Creator": MAKER, "Date": None}},
    }[kind]
    with replacing(path) as temporary:
        figure.savefig(temporary, format=kind, **options)


def save_plot(dataset: Any, path: Path) -> None:
    """Write all that `plot` draws to one file."""
    kind = file_format(path)
    try:
        write_figure(plot(dataset), path, kind)
    except OSError as error:
        raise InputError(f"cannot write {shown(str(path))}: {error.strerror}") from None
