"""The user's options for a figure, and the role of each dim: x, colours, dashes or panels."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from blockage.figures.grid import CASE, Grid, Rows, is_solver
from blockage.figures.style import DASHES, LOAD, LOAD_PER_PLACE, WIDTHS
from blockage.model.errors import InputError, shown, unknown
from blockage.model.floats import Array
from blockage.model.parameters import PARAMETERS
from blockage.model.quantities import as_float

_SPELLINGS = {alias: p.name for p in PARAMETERS.values() for alias in p.aliases}
_INCHES = (2, 40)
_MAX_COLOURS = 24
_MAX_CURVES = 9  # in a panel that has dashes too
_MAX_PAGES = 12
_MAX_ORDERS = 6
MOST_NAMES = 30  # cases that are shown by name along an axis
_VISIBLE = 1e-3  # a curve of a table is left out if it stays below this share of the highest one
CURVE = 3  # the fewest points that count as a curve
_ORDERS = ("n", "m")
_USUAL_X = ("rate", "tau", "N")


@dataclass(frozen=True)
class Controls:
    x: str | None = None
    y: str | None = None  # only a map has one
    colour: str | None = None
    panels: tuple[str, ...] = ()
    width: float | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    x_range: tuple[Any, Any] | None = None  # as given, since the ends may have units
    y_range: tuple[Any, Any] | None = None

    @classmethod
    def of(cls, kind: Any = None, **given: Any) -> "Controls":
        """From the arguments of `plot`, or the keys of a study's figure."""
        keys = {key: value for key, value in given.items() if value is not None}
        if kind not in (None, "lines", "map"):
            raise unknown("kind of figure", kind, ("lines", "map"))
        if kind == "map" and not ("x" in keys and "y" in keys and "colour" not in keys):
            raise InputError("a map needs both x and y, and takes no colour")
        if kind != "map" and "y" in keys:
            raise InputError("y is for kind: map; to choose what lines show, name the observable")
        if not isinstance(labels := keys.get("labels", {}), Mapping):
            raise InputError(f"labels must map names to texts, not {shown(labels)}")
        for key in keys.keys() & {"x_range", "y_range"}:
            if not isinstance(keys[key], list | tuple) or len(keys[key]) != 2:
                raise InputError(f"{key} must be two rising numbers, not {shown(keys[key])}")
        panels = keys.get("panels", [])
        keys |= {role: _name(keys[role]) for role in keys.keys() & {"x", "y", "colour"}}
        keys["panels"] = tuple(map(_name, panels if isinstance(panels, list | tuple) else [panels]))
        keys["labels"] = {_name(key): _as_text(text) for key, text in labels.items()}
        keys["width"] = _inches(keys["width"]) if "width" in keys else None
        return cls(**keys)

    @property
    def named(self) -> list[str]:
        return [name for name in (self.x, self.y, self.colour, *self.panels) if name]


def is_numeric(values: Array) -> bool:
    """Whether all have a place on a number line."""
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def _name(given: Any) -> str:
    return _SPELLINGS.get(str(given), str(given))


def number(given: Any) -> float:
    """NaN for anything that is no plain number."""
    try:
        return float(given) if isinstance(given, str) else as_float(given)
    except ValueError:
        return math.nan


def _inches(width: Any) -> float:
    inches = number(WIDTHS.get(width, width) if isinstance(width, str) else width)
    if not _INCHES[0] <= inches <= _INCHES[1]:
        raise InputError(f"width must be column, page, or 2 to 40 inches, not {shown(width)}")
    return inches


def _as_text(given: Any) -> str:
    """Mathematics goes between dollar signs. With an odd number of them, they are only text."""
    from matplotlib.mathtext import MathTextParser

    lines = str(given).split("\n")  # matplotlib reads each line by itself
    for index, line in enumerate(lines):
        escaped, dollars = re.subn(r"(?<!\\)\$", r"\\$", line)
        if dollars % 2:
            lines[index] = escaped
        elif dollars:
            try:
                MathTextParser("path").parse(line)
            except ValueError as error:
                cause = str(error).strip().splitlines()[-1].partition(": ")[2].partition(" (at")[0]
                raise InputError(
                    f"the label {shown(given)} has bad mathematics between $ signs: {cause.strip()}"
                ) from None
    return "\n".join(lines)


@dataclass
class Layout:
    """The points that a figure shows. Each role lists the coordinates that vary with it."""

    grid: Grid
    rows: Rows
    x: str = ""
    along: list[str] = field(default_factory=list)  # what changes from one x to the next
    colours: list[str] = field(default_factory=list)  # or the rows of a map
    dashes: list[str] = field(default_factory=list)
    panels: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # in words, for the legend

    def count(self, names: list[str]) -> int:
        return self.grid.count(names, self.rows)

    def keep(self, names: list[str], numbers: Array, what: str) -> None:
        """Show only some of the values of these coordinates, and let the legend say so."""
        if len(numbers) < (count := self.count(names)):
            self.rows = self.rows[np.isin(self.grid.numbered(names, self.rows), numbers)]
            self.left_out.append(f"{len(numbers)} of {count:,} {what} shown")

    def thin(self, names: list[str], most: int, what: str) -> None:
        self.keep(names, np.unique(np.linspace(0, self.count(names) - 1, most).round()), what)


def layout_of(grid: Grid, controls: Controls) -> Layout:
    """The named coordinates get those roles, and the other dims are assigned automatically."""
    layout, (named, free) = Layout(grid, grid.rows), _named_and_free(grid, controls)
    x = controls.x or _curve_among(grid, free)
    axes = _joined(layout, [name for name in free if name != x])
    if not x:
        shorter = [name for name in ("rate", "tau", "t", "N", *axes) if name in axes]
        x = max(shorter, key=lambda name: layout.count(axes[name]), default="")
    if x == CASE and not controls.x and (column := _column_for_x(grid, controls)):
        return layout_of(grid, replace(controls, x=column))
    layout.x, layout.along = x, axes.pop(x, [named.get(x, x)] if x else [])
    if x == "t" and 0 < (is_finite := np.isfinite(grid.column(x, layout.rows))).mean() < 1:
        layout.rows, layout.left_out = layout.rows[is_finite], [r"$t=\infty$ is not shown"]
    for dim in axes.keys() & _ORDERS:
        layout.keep([dim], _lowest_visible(grid, dim), f"values of ${dim}$")

    varying = [names for names in axes.values() if layout.count(names) > 1]
    varying.sort(key=lambda names: (names[0] not in _ORDERS, -layout.count(names)))
    if name := controls.colour or controls.y:
        layout.colours = [named[name]]
    elif varying:
        layout.colours = varying.pop(0)
        layout.thin(layout.colours, _MAX_COLOURS, "curves")
    if not (controls.y or _methods_need_dashes(grid)):
        most = min(len(DASHES), _MAX_CURVES // layout.count(layout.colours))
        layout.dashes = next((names for names in varying[::-1] if layout.count(names) <= most), [])
    others = [
        n for names in axes.values() for n in names if n not in layout.colours + layout.dashes
    ]
    layout.panels = [*controls.panels, *(n for n in others if grid.coordinates[n].size > 1)]
    _joined(layout, layout.panels)  # so that no panel repeats another
    layout.thin(layout.panels, _MAX_PAGES, "panels")
    # A map marks such points itself. A status of "missing" means that nothing was asked there.
    was_asked = next(iter(grid.values.values())).status.ravel() != "missing"
    if np.any(was_asked & ~grid.has_value) and not controls.y:
        layout.left_out.append("infinite or flagged\nvalues are not shown")
    return layout


def _named_and_free(grid: Grid, controls: Controls) -> tuple[dict[str, str], list[str]]:
    """What each named coordinate steps through, and the dims or columns that have no role yet."""
    for name in controls.named:
        if name not in grid.coordinates:
            raise unknown(f"dim of {grid.name}", name, grid.coordinates)
    named: dict[str, str] = {}
    free, by_case = list(grid.sizes), [n for n in controls.named if n in (CASE, *grid.columns)]
    # x and y choose last, since they may be coordinates over several dims.
    for name in by_case + [name for name in controls.named[::-1] if name not in by_case]:
        dims = grid.dims_of(grid.coordinates[name])
        unused = [dim for dim in dims if dim in free]
        if name in named or (dims and not unused and name not in by_case):
            raise InputError(f"{name} can have only one role in a figure")
        if len(dims) > 1 and name not in (controls.x, controls.y):
            raise InputError(f"{name} depends on {' and '.join(dims)}: name one of those instead")
        # A curve runs along a user's own variable if it can, or else along the rate or τ.
        own = [dim for dim in unused if dim not in (*PARAMETERS, CASE)]
        best = own or [dim for dim in unused if dim in ("rate", "tau")] or unused
        taken = max(best, key=grid.sizes.__getitem__, default=name)
        named[name] = taken if len(dims) > 1 else name
        free = [dim for dim in free if dim != taken]
    free += _telling_cases_apart(grid, by_case, controls) if by_case else []
    return named, [name for name in grid.coordinates if name in free]


def _telling_cases_apart(grid: Grid, named: list[str], controls: Controls) -> list[str]:
    """The columns that are needed, beside the `named` ones, to give each case a place of its own.

    If a column of numbers goes along x, only columns with few values are added, since each case
    would otherwise be a curve by itself.
    """
    x, cases = controls.x or "", np.array([rows[0] for rows in grid.split([CASE], grid.rows)])
    is_line = x in grid.columns and not controls.y and is_numeric(grid.columns[x])
    along = [x, *["rate"] * (x in (LOAD, LOAD_PER_PLACE))] if is_line else []
    columns = [name for name in grid.columns if name in (*PARAMETERS, *named)]
    counts = {name: grid.count([name], cases) for name in (*columns, CASE)}
    chosen = [name for name in named if name not in along]
    for name in sorted(counts, key=counts.__getitem__):
        is_few = 2 * math.prod(counts[one] for one in (*chosen, name)) <= len(cases)
        is_new = grid.count([*chosen, name], cases) > grid.count(chosen, cases)
        chosen += [name] * (name not in along and is_new and (is_few or not is_line))
    return [name for name in chosen if name not in named]


def _column_for_x(grid: Grid, controls: Controls) -> str | None:
    """A few named cases are shown by name. Others go by the parameter that has the most values."""
    if grid.naming_column and grid.sizes[CASE] <= MOST_NAMES:
        return None
    counts = {
        name: len(set(column))
        for name, column in grid.columns.items()
        if name in PARAMETERS and name not in controls.named and is_numeric(column)
    }
    best = max(counts, key=lambda name: (counts[name], name == "rate"), default=None)
    return best if best and counts[best] >= CURVE else None


def _methods_need_dashes(grid: Grid) -> bool:
    """Dashes and markers can tell methods apart or the values of a dim, but not both."""
    lines, points = grid.drawn_as(sampled=False), grid.drawn_as(sampled=True)
    return len(lines) > 1 or len(points) > 1 or not all(map(is_solver, lines))


def _joined(layout: Layout, free: list[str]) -> dict[str, list[str]]:
    """Join a parameter such as alpha to the one that decides whether it has a meaning.

    Where it has none the values repeat. Those rows are dropped, so that no curve is drawn twice.
    """
    grid, axes = layout.grid, {name: [name] for name in free}
    for name, meaningful in grid.meaningful.items():
        if meaningful.all() or not (condition := PARAMETERS[name].condition):
            continue
        deciding = [condition.on, *grid.dims_of(meaningful)] if name in axes else []
        if owners := [axes[key] for key in deciding if key in axes and key != name]:
            owners[0] += axes.pop(name)
        if name in grid.sizes and (owners or not meaningful.any()):
            rows = layout.rows
            layout.rows = rows[grid.matters(name, rows) | (grid.numbered([name], rows) == 0)]
    return axes


def _curve_among(grid: Grid, free: list[str]) -> str:
    """Time, n or m if they make a curve. Else rate, τ or N, unless another dim is longer."""
    lengths = {}
    for name in free:
        values = grid.coordinates[name].ravel()
        values = values[np.isfinite(values)] if name == "t" else values
        if name != CASE and is_numeric(values) and grid.meaningful[name].any():
            lengths[name] = len(np.unique(values))
    curves = [name for name, length in lengths.items() if length >= CURVE]
    own = [name for name in ("t", *_ORDERS) if name in curves][:1]
    usual = [name for name in _USUAL_X if name in curves][:1]
    others = [name for name in curves if name not in _USUAL_X]
    return max(own or usual + others, key=lengths.__getitem__, default="")


def _lowest_visible(grid: Grid, dim: str) -> Array:
    """Of a table's values of n or m, the first few whose curves rise clear of the x axis."""
    if grid.sizes[dim] <= _MAX_ORDERS:
        return np.arange(grid.sizes[dim])
    table = np.nan_to_num([values.y for values in grid.values.values()])
    peaks = np.moveaxis(table, 1 + list(grid.sizes).index(dim), 0).reshape(grid.sizes[dim], -1)
    is_visible = peaks.max(axis=1) > _VISIBLE * peaks.max()
    return np.flatnonzero(is_visible)[:_MAX_ORDERS] if is_visible.any() else np.array([0])
