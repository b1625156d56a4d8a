"""Assigning a grid's dims to the x axis, to colours, to dashes, and the rest to panels."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from blockage.figures.grid import Grid, Place
from blockage.figures.style import DASHES
from blockage.model.errors import InputError, unknown
from blockage.model.parameters import PARAMETERS

_MAX_COLOURS = 8
_MAX_CURVES = 9  # in one panel
_MAX_PAGES = 12
_MAX_ORDERS = 6
_VISIBLE = 1e-3  # of the highest peak in a table
_CURVE = 3  # the fewest points that count as a curve
_ORDERS = ("n", "m")
_USUAL_X = ("rate", "tau", "N")


@dataclass(frozen=True)
class Layout:
    x_dim: str
    along: list[Place]
    colours: list[Place]
    dashes: list[Place]
    pages: list[Place]


def matters(dim: str, settings: dict[str, Any]) -> bool:
    """Whether the values depend on this dim, given the others. They repeat along it if not."""
    if dim not in PARAMETERS or (dim == "alpha" and "distribution" not in settings):
        return True
    return PARAMETERS[dim].matters({p.name: p.default for p in PARAMETERS.values()} | settings)


def is_numeric(values: list[Any]) -> bool:
    """Whether all have a place on a number line."""
    return all(isinstance(value, Real) and math.isfinite(value) for value in values)


def combinations(axes: Iterable[list[Place]]) -> list[Place]:
    return [
        {dim: index for place in places for dim, index in place.items()}
        for places in itertools.product(*axes)
    ]


def layout_of(
    grid: Grid, x: str | None = None, colour: str | None = None, panels: Sequence[str] = ()
) -> Layout:
    """The named dims get those roles, and the others are assigned automatically."""
    axes = {dim: _places(grid, dim) for dim in grid.coordinates}
    named = [dim for dim in (x, colour, *panels) if dim is not None]
    for dim in named:
        if dim not in axes:
            raise unknown(f"dim of {grid.name}", dim, axes)
        if named.count(dim) > 1:
            raise InputError(f"{dim} can have only one role in a figure")
    reserved = {dim: axes.pop(dim) for dim in named if dim != x}
    x_dim = x or _x_dim(grid, axes)
    is_a_curve = is_numeric(grid.coordinates.get(x_dim, [])) and len(axes.get(x_dim, [])) >= _CURVE
    if not (x or is_a_curve):
        x_dim = _x_dim(grid, axes := _joined(grid, axes))
    along = axes.pop(x_dim, [{}])
    if is_numeric(grid.coordinates.get(x_dim, [])):
        along.sort(key=lambda place: list(grid.settings(place).values()))
    axes = _joined(grid, axes)
    for dim in axes.keys() & _ORDERS:
        axes[dim] = _lowest_visible(grid, dim)
    varying = [dim for dim in axes if len(axes[dim]) > 1]
    varying.sort(key=lambda dim: (dim not in _ORDERS, -len(axes[dim])))
    if colour:
        colours = reserved.pop(colour)
    else:
        colours = _spread(axes.pop(varying.pop(0)), _MAX_COLOURS) if varying else [{}]
    most_dashes = min(len(DASHES), _MAX_CURVES // len(colours))
    dash_dim = next((dim for dim in reversed(varying) if len(axes[dim]) <= most_dashes), None)
    dashes = axes.pop(dash_dim) if dash_dim else [{}]
    pages = _spread(combinations([*reserved.values(), *axes.values()]), _MAX_PAGES)
    return Layout(x_dim, along, colours, dashes, pages)


def _relevance(grid: Grid, dim: str, other: str) -> set[bool]:
    start = {name: values[0] for name, values in grid.coordinates.items()}
    return {matters(dim, start | {other: value}) for value in grid.coordinates[other]}


def _places(grid: Grid, dim: str) -> list[Place]:
    ever_matters = any(True in _relevance(grid, dim, other) for other in grid.coordinates)
    return [{dim: i} for i in range(len(grid.coordinates[dim]) if ever_matters else 1)]


def _joined(grid: Grid, axes: dict[str, list[Place]]) -> dict[str, list[Place]]:
    """Join a dim to the one that decides whether it matters, so that no curve is drawn twice."""
    axes = dict(axes)
    for dim in list(axes):
        deciding = next((other for other in axes if len(_relevance(grid, dim, other)) > 1), None)
        if deciding:
            places = axes.pop(dim)
            axes[deciding] = [
                first | second
                for first in axes[deciding]
                for second in (places if matters(dim, grid.settings(first)) else places[:1])
            ]
    return axes


def _x_dim(grid: Grid, axes: dict[str, list[Place]]) -> str:
    """Time, n or m if they make a curve. Else rate, τ or N, unless another dim is longer."""
    curves = [dim for dim in axes if len(axes[dim]) >= _CURVE]
    if own := next((dim for dim in ("t", *_ORDERS) if dim in curves), None):
        return own
    usual = [dim for dim in _USUAL_X if dim in curves][:1]
    others = [dim for dim in curves if dim not in _USUAL_X and is_numeric(grid.coordinates[dim])]
    last_resort = [dim for dim in ("rate", "tau", "t", "N", *axes) if dim in axes]
    return max(usual + others or last_resort, key=lambda dim: len(axes[dim]), default="")


def _lowest_visible(grid: Grid, dim: str) -> list[Place]:
    orders = list(range(len(grid.coordinates[dim])))
    if len(orders) > _MAX_ORDERS:
        table = np.moveaxis(grid.values.y, 1 + list(grid.coordinates).index(dim), 0)
        peaks = np.nan_to_num(table).reshape(len(orders), -1).max(axis=1)
        orders = [i for i in orders if peaks[i] > _VISIBLE * peaks.max()][:_MAX_ORDERS] or [0]
    return [{dim: i} for i in orders]


def _spread(places: list[Place], most: int) -> list[Place]:
    if len(places) <= most:
        return places
    return [places[round(i)] for i in np.linspace(0, len(places) - 1, most)]
