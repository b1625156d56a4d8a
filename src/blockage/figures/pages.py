"""The content of each panel (a page): its curves, in the units shown, and its labels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from blockage.figures import limits, style
from blockage.figures.grid import CASE, Grid, Rows, Values, grid_of
from blockage.figures.layout import MOST_NAMES, Controls, Layout, layout_of, number
from blockage.model.errors import InputError, shown, unknown
from blockage.model.floats import Array
from blockage.model.observables import NAMES
from blockage.model.parameters import MAX_N, OPTIONAL, PARAMETERS
from blockage.model.quantities import Timed, parse_amount, readable_unit

_FEWEST_UNITS = 3  # an axis is marked in minutes, hours or days only if it spans this many
_MOST_CELLS = 10**6  # of a map


@dataclass(frozen=True)
class Axis:
    name: str
    label: str
    names: list[str]  # of its points, if they are no numbers
    is_count: bool = False
    has_unit: bool = False  # of time, such as hours
    ends: tuple[float, float] | None = None  # if the user has set them
    factor: float = 1.0  # from the dataset's unit to the one shown


@dataclass(frozen=True)
class Curve:
    """All methods at one choice of the other dims. A map is a single one, of 2-D arrays."""

    x: Array
    series: dict[str, Values]  # by method
    colour: Any = None
    dash: int = 0
    is_joined: bool = False  # whether x alone tells its points apart, so that a line may join them
    first_exit: float = math.nan  # the x at t = τ, if no particle can leave sooner
    y: Any = None  # of a map's cells

    def taken(self, kept: Array) -> "Curve":
        series = {method: values.taken(kept) for method, values in self.series.items()}
        return replace(self, x=self.x[kept], series=series)


@dataclass(frozen=True)
class Page:
    name: str  # of the variable
    curves: list[Curve]
    x: Axis
    y: Axis | None  # only a map has one
    value: Axis
    # The methods that the whole figure draws as lines, and as points.
    lines: list[str]
    points: list[str]
    colour_labels: dict[str, Any]
    dash_labels: list[str]
    left_out: list[str]
    fixed: list[str]  # what all its curves share, in words
    own: dict[str, Any]  # the settings that differ between the pages of a figure
    words: Mapping[str, str]  # the user's labels
    is_small: bool = False  # one of several panels

    @property
    def series(self) -> list[tuple[str, Values]]:
        """Each method with its values, for one curve after another."""
        return [pair for curve in self.curves for pair in curve.series.items()]

    @property
    def positions(self) -> Array:
        """Along x, of the longest curve."""
        return max((curve.x for curve in self.curves), key=len)


def results_in(dataset: xr.Dataset) -> list[str]:
    """Its observables, and what its `size` found."""
    return [name for name in (*NAMES, dataset.attrs.get("size", "")) if name in dataset.data_vars]


def laid_out(dataset: xr.Dataset, name: str, controls: Controls) -> Layout:
    known = {"x", "y", "title", *limits.ALONG, *map(str, (*dataset.variables, *dataset.dims))}
    if name in limits.ALONG and name not in dataset:
        dataset = limits.with_limit(dataset, name)
        controls = replace(controls, x=controls.x or limits.ALONG[name])
    grid = grid_of(dataset, name)
    for key, text in controls.labels.items():
        if key not in (*known, *grid.values):
            raise unknown("label", key, sorted({*known, *grid.values}))
        if key in grid.terms:
            grid.terms[key] = grid.terms[key]._replace(words=text, symbol="")
    layout = layout_of(grid, controls)
    if controls.y and min(sides := [layout.count(layout.along), layout.count(layout.colours)]) < 2:
        raise InputError(f"a map needs two or more values of both {controls.x} and {controls.y}")
    if controls.y and math.prod(sides) > max(_MOST_CELLS, len(layout.rows)):
        raise InputError(f"the cases do not lie on a grid of {controls.x} and {controls.y}")
    return layout


def pages_of(layout: Layout, controls: Controls) -> list[Page]:
    grid, rows, texts = layout.grid, layout.rows, controls.labels
    in_taus = _is_in_taus(layout, controls.y)
    x, along = _axis(layout, layout.x, layout.along, in_taus, controls, "x")
    y, heights = None, along
    if controls.y:
        y, heights = _axis(layout, controls.y, layout.colours, in_taus, controls, "y")
    roles = {"step": layout.along, "colour": layout.colours, "dash": layout.dashes}
    points = pd.DataFrame({role: grid.numbered(names, rows) for role, names in roles.items()}, rows)
    points = points.assign(x=along, y=heights, tau=grid.column("tau", rows) if in_taus else 1.0)
    colour_labels, dash_labels = (_labels(layout, roles[role]) for role in ("colour", "dash"))
    palette, pages = style.colours(len(colour_labels)), []
    for panel in grid.split(layout.panels, rows):
        if y:
            curves = [_cells(grid, points, panel)]
        else:
            groups = points.loc[panel].sort_values("x", kind="stable").groupby(["colour", "dash"])
            curves = [_curve(grid, x, own, palette[colour], dash) for (colour, dash), own in groups]
        seen = [curve.colour for curve in curves if len(curve.x)]
        names = [name for name in grid.coordinates if name in layout.panels]
        title = _title(layout, panel, controls.y)
        if "title" in texts:
            title = [*filter(None, [texts["title"]]), *grid.words(names, panel)]
        page = Page(
            grid.name,
            curves,
            x,
            y,
            value=_value_axis(grid, in_taus, controls),
            lines=grid.drawn_as(sampled=False),
            points=grid.drawn_as(sampled=True),
            colour_labels={
                w: c for w, c in zip(colour_labels, palette, strict=True) if w and c in seen
            },
            dash_labels=list(filter(None, dash_labels)),
            left_out=layout.left_out,
            fixed=title,
            own={n: grid.column(n, panel[0]) for n in names if grid.matters(n, panel).any()},
            words=texts,
        )
        pages.append(page)
    if x.ends and not any(len(curve.x) for page in pages for curve in page.curves):
        raise InputError(f"x_range {shown(controls.x_range)} holds no point of {x.label}")
    return pages


def _labels(layout: Layout, names: list[str]) -> list[str]:
    """In words, each of the values that these coordinates take together."""
    grid = layout.grid
    return [", ".join(grid.words(names, rows)) for rows in grid.split(names, layout.rows)]


def _series(grid: Grid, rows: Rows, tau: Any) -> dict[str, Values]:
    """Each method's values at these rows, with `tau` as the unit of time."""
    unit = tau ** grid.terms[grid.name].time_power
    return {method: values.taken(rows).over(unit) for method, values in grid.values.items()}


def _curve(grid: Grid, x: Axis, points: pd.DataFrame, colour: Any, dash: int) -> Curve:
    rows, tau = points.index.to_numpy(), points.tau.iloc[0]
    series = {m: v for m, v in _series(grid, rows, tau).items() if np.isfinite(v.y).any()}
    first = {name: grid.column(name, rows[0]) for name in grid.coordinates}
    is_fixed = x.name == "t" and first.get("transit", "fixed") == "fixed"
    first_exit = first.get("tau", math.nan) * x.factor / tau if is_fixed else math.nan
    # A line through cases would suggest a trend, which is false if other parameters change too.
    others = PARAMETERS.keys() & first.keys() - {x.name if x.name in PARAMETERS else "rate"}
    is_scattered = CASE in first and min(grid.count(n, rows) for n in ([CASE], [*others])) > 1
    joined = not (x.names or is_scattered)
    curve = Curve(points.x.to_numpy(), series, colour, dash, joined, first_exit)
    return _within(curve, x.ends) if x.ends else curve


def _cells(grid: Grid, points: pd.DataFrame, panel: Rows) -> Curve:
    """The cells of one panel of a map. Cases may leave holes in it, which get no value."""
    usual_x = points.groupby("step").x.first().sort_values()
    usual_y = points.groupby("colour").y.first().sort_values()
    own = points.loc[panel].reset_index(names="row").set_index(["colour", "step"])
    own = own.reindex(pd.MultiIndex.from_product([usual_y.index, usual_x.index]))
    rows, x, y = own[["row", "x", "y"]].to_numpy(float).T.reshape(3, len(usual_y), -1)
    is_hole, series = np.isnan(rows), _series(grid, np.nan_to_num(rows).astype(int), own.tau.max())
    for values in series.values():
        values.y[is_hole], values.status[is_hole] = np.nan, "missing"
    x, y = np.where(is_hole, np.meshgrid(usual_x, usual_y), [x, y])
    return Curve(x, series, y=y)


def _is_in_taus(layout: Layout, y: str | None) -> bool:
    """Times are shown in units of τ, unless they have units or τ varies along an axis."""
    if layout.grid.seconds or "tau" not in layout.grid.coordinates or "tau" in (layout.x, y):
        return False
    curves = layout.panels + ([] if y else layout.colours + layout.dashes)
    return layout.count([*curves, "tau"]) == layout.count(curves)


def _value_axis(grid: Grid, in_taus: bool, controls: Controls) -> Axis:
    """The y axis of lines, or the colour bar of a map."""
    label = style.axis_label(grid.terms[grid.name], in_taus, "s" if grid.seconds else None)
    if grid.name == "log10_mean_time" and grid.seconds:
        label += ", of the time in s"
    label, ends = controls.labels.get(grid.name, label), None
    if not controls.y:
        label, ends = controls.labels.get("y", label), _ends("y_range", controls.y_range, 0, 1)
    return Axis(grid.name, label, [], grid.name in ("N", "channels"), ends=ends)


def _axis(
    layout: Layout, name: str, steps: list[str], in_taus: bool, controls: Controls, role: str
) -> tuple[Axis, Array]:
    """The x axis, or the y axis of a map, and the position on it of each row that is shown."""
    grid, rows = layout.grid, layout.rows
    texts, given = controls.labels, controls.x_range if role == "x" else controls.y_range
    values = grid.column(name, rows) if name else np.array([""])
    is_number = values.dtype.kind in "iuf" and not np.isinf(values).any() and len(steps) < 2
    if not is_number or (name == CASE and layout.count(steps) <= MOST_NAMES):
        if given:
            raise InputError(f"{role}_range needs an axis of numbers, and {name} is none")
        if name not in (*steps, ""):
            raise InputError(f"{name} depends on several dims, so it must be finite numbers")
        label = texts.get(role, texts.get(name, ""))
        return Axis(name, label, _labels(layout, steps)), grid.numbered(steps, rows)
    term, unit, factor = grid.terms[name], None, 1.0
    if grid.seconds and term.time_power == 1:
        longest = np.nanmax(values)
        unit, factor = readable_unit(max(longest / _FEWEST_UNITS, min(longest, 1)), 1)
    elif grid.seconds and term.time_power == -1:
        unit, factor = style.rate_unit(float(np.nanmedian(values)))
    label = style.axis_label(term, in_taus, unit)
    label = texts.get(role, texts.get("rate" if name == style.LOAD else name, label))
    ends = _ends(f"{role}_range", given, term.time_power * grid.seconds, factor)
    is_count = values.dtype.kind in "iu" and not (in_taus and term.time_power)
    axis = Axis(name, label, [], is_count, grid.seconds and term.time_power == 1, ends, factor)
    return axis, values * factor / (grid.column("tau", rows) if in_taus else 1.0) ** term.time_power


def _ends(key: str, given: Any, time_power: int, factor: float) -> tuple[float, float] | None:
    """Plain numbers are read as the axis shows them. A time or a rate may carry its unit."""
    if given is None:
        return None

    def read(end: Any) -> float:
        if not time_power:
            return number(end)
        amount = parse_amount(key, end, time_power, zero=True)
        return amount * factor if isinstance(amount, Timed) else amount

    low, high = map(read, given)
    if not -math.inf < low < high < math.inf:
        raise InputError(f"{key} must be two rising numbers, not {shown(given)}")
    return low, high


def _within(curve: Curve, ends: tuple[float, float]) -> Curve:
    """The points between the ends, and the next on each side, so that a line reaches the frame."""
    before, after = np.r_[-np.inf, curve.x[:-1]], np.r_[curve.x[1:], np.inf]
    meets = np.any(curve.x <= ends[1]) and np.any(curve.x >= ends[0])
    return curve.taken(np.flatnonzero((after > ends[0]) & (before < ends[1]) & meets))


def _title(layout: Layout, panel: Rows, y: str | None) -> list[str]:
    """The settings of a whole panel, but for those that a reader would take for granted."""
    grid, elsewhere = layout.grid, {layout.x, y, *layout.along, *layout.colours, *layout.dashes}
    unsaid = {parameter.name: parameter.default for parameter in OPTIONAL}
    unsaid |= {} if grid.seconds else {"tau": 1}
    unsaid |= {"N": MAX_N} if "counter_rate" in grid.coordinates else {}
    names = [
        name
        for name, values in grid.coordinates.items()
        if name not in elsewhere and (name in layout.panels or values.size == 1)
        if not (values.size == 1 and values.item() == unsaid.get(name))
    ]
    return grid.words(names, panel) + grid.remarks


def title_of(parts: list[str], on_a_line: int = 4) -> str:
    lines = [parts[i : i + on_a_line] for i in range(0, len(parts), on_a_line)]
    return ",\n".join(",  ".join(line) for line in lines)
