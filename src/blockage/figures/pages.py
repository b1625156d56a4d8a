"""A study's axes, shared out: one along x, one to colours, one to dashes, the rest to pages."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from blockage.figures import style
from blockage.methods.table import METHODS
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES

_MAX_COLOURS = 8
_MAX_PAGES = 12


@dataclass(frozen=True)
class Series:
    """One method's values along x, in the units shown."""

    method: str
    x: Array
    y: Array
    error: Array
    sampled: Array


@dataclass(frozen=True)
class Curve:
    """All methods at one choice of the other axes."""

    choice: dict[str, Any]
    colour: int
    dash: int
    series: dict[str, Series]


@dataclass(frozen=True)
class Page:
    name: str  # of the observable
    x_dim: str
    curves: list[Curve]
    colour_labels: list[str]
    dash_labels: list[str]
    title: str
    seconds: bool
    absolute: bool  # values are in the config's units, not in units of τ


def _spread(values: list[Any], most: int) -> list[Any]:
    if len(values) <= most:
        return values
    return [values[round(i)] for i in np.linspace(0, len(values) - 1, most)]


def laws_of(dataset: xr.Dataset) -> list[tuple[str, float]]:
    return [
        (law, alpha)
        for law in map(str, dataset.distribution.values)
        for alpha in dataset.alpha.values[: None if style.has_shape(law) else 1].tolist()
    ]


def _axes(dataset: xr.Dataset, name: str) -> dict[str, list[Any]]:
    dims = ("N", "rate", "tau", *OBSERVABLES[name].dims)
    return {"law": laws_of(dataset)} | {dim: dataset[dim].values.tolist() for dim in dims}


def _x_dim(axes: dict[str, list[Any]]) -> str:
    if len(axes.get("t", [])) > 2:
        return "t"
    for dim in ("n", "m", "rate", "tau", "N"):
        if len(axes.get(dim, [])) > 2:
            return dim
    return max(
        (dim for dim in ("rate", "tau", "t", "N", "law") if dim in axes), key=lambda d: len(axes[d])
    )


def pages_of(dataset: xr.Dataset, name: str) -> Iterator[Page]:
    axes, seconds = _axes(dataset, name), style.in_seconds(dataset)
    x_dim = _x_dim(axes)
    x_values = axes.pop(x_dim)
    for dim in {"n", "m"} & axes.keys():
        peaks = dataset[name].fillna(0).max([d for d in dataset[name].dims if d != dim]).values
        # The lowest orders that are visible at all.
        axes[dim] = [k for k in axes[dim] if peaks[k] > 1e-3 * peaks.max()][:6] or axes[dim][:1]
    varying = sorted(
        (d for d in axes if len(axes[d]) > 1), key=lambda d: (d not in ("n", "m"), -len(axes[d]))
    )
    colour_dim = varying[0] if varying else None
    dash_dim = next((d for d in reversed(varying[1:]) if len(axes[d]) <= len(style.DASHES)), None)
    colours = _spread(axes[colour_dim], _MAX_COLOURS) if colour_dim else [None]
    dashes = axes[dash_dim] if dash_dim else [None]
    fixed = [dim for dim in axes if dim not in (colour_dim, dash_dim)]
    absolute = seconds or x_dim == "tau"
    for values in _spread(list(itertools.product(*(axes[dim] for dim in fixed))), _MAX_PAGES):
        curves = []
        for (i, colour), (j, dash) in itertools.product(enumerate(colours), enumerate(dashes)):
            choice = dict(zip(fixed, values, strict=True))
            choice |= {dim: value for dim, value in ((colour_dim, colour), (dash_dim, dash)) if dim}
            curves.append(
                Curve(choice, i, j, series_of(dataset, name, choice, x_dim, x_values, absolute))
            )
        shown = [
            (d, v)
            for d, v in zip(fixed, values, strict=True)
            if (d, v) != ("tau", 1) or seconds or len(axes[d]) > 1
        ]
        yield Page(
            name,
            x_dim,
            curves,
            [style.setting(colour_dim, value, seconds) for value in colours] if colour_dim else [],
            [style.setting(dash_dim, value, seconds) for value in dashes] if dash_dim else [],
            ",  ".join(style.setting(dim, value, seconds) for dim, value in shown)
            + r",  mean gap $1/\lambda$" * (dataset.attrs["normalise"] == "true"),
            seconds,
            absolute,
        )


def series_of(
    dataset: xr.Dataset,
    name: str,
    choice: dict[str, Any],
    x_dim: str,
    x_values: list[Any],
    absolute: bool,
) -> dict[str, Series]:
    """By method, leaving out those without any value."""
    where = {
        dim: value for dim, value in choice.items() if dim != "law" and dim in dataset[name].dims
    }
    if x_dim == "law":
        names, alphas = (
            xr.DataArray(list(part), dims="law") for part in zip(*x_values, strict=True)
        )
        where |= {"distribution": names, "alpha": alphas}
    else:
        where |= dict(zip(("distribution", "alpha"), choice["law"], strict=True))
    data = dataset[[name, f"{name}_error", f"{name}_runs"]].sel(where)
    tau = data.tau.values
    x = np.arange(len(x_values)) if x_dim == "law" else np.array(x_values)
    x = x * tau if x_dim == "rate" else x / tau if x_dim == "t" and not absolute else x
    unit = 1.0 if absolute else tau ** OBSERVABLES[name].time_power
    found = {}
    for index, method in enumerate(map(str, data.method.values)):
        y, error, runs = (
            np.broadcast_to(v.values[index], x.shape) for v in data.data_vars.values()
        )
        if np.isfinite(y).any():
            sampled = (runs > 0) | (method in METHODS and METHODS[method].sampled)
            found[method] = Series(
                method, x, np.where(np.isfinite(y), y / unit, np.nan), error / unit, sampled
            )
    return found
