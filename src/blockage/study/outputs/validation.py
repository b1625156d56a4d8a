"""Checking a dataset: solvers must agree, lie between the bounds, and obey the sum rules."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from blockage.methods import auto
from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Status
from blockage.methods.core.request import Request
from blockage.methods.core.table import METHODS
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES
from blockage.study.config.definition import Study, place_of
from blockage.study.outputs.checks import ROUNDING, Check, side_of, sum_rules
from blockage.study.outputs.grid import axes_of, method_kinds, on_grid, results_of, solvers_of

_CELLS_TO_TRY, _AFFORDABLE_SECONDS = 5, 30
# The first kind of method must never give more than the second.
_ORDERED_KINDS = {("lower", "solver"), ("solver", "upper"), ("lower", "upper")}
_BEFORE_AXES = ["check", "observable", "method", "against"]
_AFTER_AXES = ["at", "value", "other", "allowed", "comparisons", "passed"]


def _method_checks(dataset: xr.Dataset, name: str) -> Iterator[Check]:
    is_density = name in OBSERVABLES and bool(OBSERVABLES[name].integral)
    for pair in itertools.combinations(solvers_of(dataset), 2):
        binned = is_density and "simulation" in pair
        left, right = (side_of(dataset, name, method, binned) for method in pair)
        if is_density and not binned:
            # If `auto` sampled a density, it is a bin average, and the other side has none.
            left = replace(left, value=np.where(left.runs + right.runs > 0, np.nan, left.value))
        yield Check(
            "agreement", name, left, right, independent=_are_independent(dataset, name, pair)
        )
    kinds = method_kinds(dataset)
    for pair in itertools.permutations(kinds, 2):
        if (kinds[pair[0]], kinds[pair[1]]) in _ORDERED_KINDS:
            low, high = (side_of(dataset, name, method) for method in pair)
            yield Check("bracket", name, low, high, True, _are_independent(dataset, name, pair))


def _are_independent(dataset: xr.Dataset, name: str, methods: tuple[str, ...]) -> Array:
    if f"{name}_algorithms" not in dataset:
        return np.array(True)
    bits = dataset[f"{name}_algorithms"].sel({"method": list(methods)})
    first, second = bits.fillna(0).values.astype(np.int64)
    return np.asarray(first & second == 0)


def unchecked(dataset: xr.Dataset) -> dict[str, Array]:
    """By observable, over the grid: where no independent algorithm checked a solver's value."""
    found: dict[str, Any] = {}
    for name, dims in results_of(dataset).items():
        own_axes = tuple(range(-len(dims), 0))
        solved = dataset[name].sel({"method": solvers_of(dataset)}).notnull()
        found[name] = solved.values.any(axis=(0, *own_axes))
        for check in _method_checks(dataset, name):
            if check.kind == "agreement":
                compared = ~np.isnan(check.left.value + check.right.value)
                found[name] &= ~(compared.any(axis=own_axes) & check.independent)
    return found


def able_to_check(study: Study, lacking: dict[str, Array]) -> list[str]:
    """Solvers that the study could add to check some of the first values that `unchecked` found."""
    able: set[str] = set()
    cells = (
        cell for cell in study.cells() if any(w[place_of(cell)].any() for w in lacking.values())
    )
    for cell in itertools.islice(cells, _CELLS_TO_TRY):
        if (channel := study.channel(cell)) and study.find:
            able.add("simulation")  # a search has no one channel whose cost would tell
        for request in study.requests(channel) if channel else ():
            able.update(_independent_solvers(study, request))
    return sorted(able - set(study.methods))


def _independent_solvers(study: Study, request: Request) -> Iterator[str]:
    """Those that can answer soon enough, by algorithms that the study's methods do not use."""
    name = request.observables[0]

    def algorithms(method: str) -> set[str]:
        return {row.name for row in dispatch.algorithms(method, request, [name])}

    used = {a for method in study.methods for a in algorithms(auto.first_work(method, request)[0])}
    unlimited = replace(request, sampling=replace(request.sampling, max_entries=10**18))
    for method, row in METHODS.items():
        if (
            row.kind == "solver"
            and name not in dispatch.immediate(method, request)
            and not algorithms(method) & used
            and dispatch.cost(method, unlimited) < _AFFORDABLE_SECONDS
        ):
            yield method


def validate(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each check of each cell, with the comparison in it that came out worst."""
    names = list(results_of(dataset))
    checks = [check for name in names for check in _method_checks(dataset, name)]
    checks += [check for method in solvers_of(dataset) for check in sum_rules(dataset, method)]
    total = sum(int(np.sum(~np.isnan(c.left.value) & ~np.isnan(c.right.value))) for c in checks)
    axes = axes_of(dataset)
    derived = [n for n, one in dataset.coords.items() if n not in axes and {*one.dims} <= {*axes}]
    grid = {str(name): on_grid(dataset, dataset[name]).ravel() for name in (*axes, *derived)}
    frames = [_rows(dataset, grid, check, max(total, 1)) for check in checks]
    frames += [frame for name in names for frame in _failures(dataset, grid, name)]
    frames = [frame for frame in frames if len(frame)]
    return (pd.concat(frames) if frames else pd.DataFrame()).reindex(
        columns=list(dict.fromkeys([*_BEFORE_AXES, *grid, *_AFTER_AXES]))
    )


def _rows(dataset: xr.Dataset, grid: dict[str, Array], check: Check, total: int) -> pd.DataFrame:
    left, right = check.left, check.right
    shape, axes = left.value.shape, axes_of(dataset)
    compared = ~np.isnan(left.value) & ~np.isnan(right.value)
    if not compared.any():
        return pd.DataFrame()
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        size = np.nan_to_num(np.fmin(abs(left.value), abs(right.value)), posinf=0)
        allowed = left.allowance(total) + right.allowance(total) + ROUNDING * size + 1e-290
        excess = np.where(left.value == right.value, 0, left.value - right.value)
        excess = np.where(check.at_most, np.maximum(excess, 0), abs(excess))
        badness = np.where(
            compared, np.nan_to_num(excess / allowed, nan=np.inf) * (excess != 0), -1
        )
    cells = int(np.prod(shape[: len(axes)]))
    worst = badness.reshape(cells, -1).argmax(axis=1)

    def at_worst(values: Array) -> Array:
        return np.broadcast_to(values, shape).reshape(cells, -1)[np.arange(cells), worst]

    dims = results_of(dataset)[check.observable]
    places = np.unravel_index(worst, shape[len(axes) :]) if dims else ()
    texts = [
        [f"{dim} = {v:g}" for v in dataset[dim].values[i]]
        for dim, i in zip(dims, places, strict=True)
    ]
    comparisons = compared.reshape(cells, -1).sum(axis=1)
    columns = {
        "check": check.kind,
        "observable": check.observable,
        "method": left.label,
        "against": right.label,
        "at": [" ".join(parts) for parts in zip(*texts, strict=True)] if dims else "",
        "value": at_worst(left.value),
        "other": at_worst(right.value),
        "allowed": at_worst(allowed),
        "comparisons": comparisons,
        "passed": at_worst(badness) <= 1,
    } | grid  # the `at` of a size is a coordinate
    # Where both sides use one algorithm, agreement proves nothing, but disagreement still fails.
    independent = np.broadcast_to(check.independent, shape[: len(axes)]).ravel()
    return pd.DataFrame(columns)[(comparisons > 0) & (independent | (at_worst(badness) > 1))]


def _failures(dataset: xr.Dataset, grid: dict[str, Array], name: str) -> Iterator[pd.DataFrame]:
    own_dims = results_of(dataset)[name]
    failed = (dataset[f"{name}_status"] == Status.FAILED).any(own_dims).values
    for method, cells in zip(dataset.method.values, failed, strict=True):
        if cells.any():
            facts = {"check": "computation failed", "observable": name, "method": method}
            yield pd.DataFrame(grid | facts | {"comparisons": 0, "passed": False})[cells.ravel()]


def _named(name: str, value: object) -> str:
    if isinstance(value, str):
        return value if name in ("distribution", "at") else f"{name} = {value}"
    return f"{name} = {value:g}"


def complaints(table: pd.DataFrame) -> list[str]:
    """A line for each row that did not pass."""
    lines, names = [], [name for name in table if name not in (*_BEFORE_AXES, *_AFTER_AXES[1:])]
    for row in table[~table.passed.astype(bool)].to_dict("records"):
        given = [name for name in names if pd.notna(row[name]) and row[name] != ""]
        cell = ", ".join(_named(name, row[name]) for name in given)
        if row["check"] == "computation failed":
            lines.append(
                f"{row['observable']} by {row['method']} failed at {cell}; "
                "results/logs/compute_points/ says why"
            )
        else:
            lines.append(
                f"{row['check']} of {row['observable']} at {cell}: "
                f"{row['method']} gives {row['value']:.10g} but {row['against']} gives "
                f"{row['other']:.10g}, and {row['allowed']:.2g} is allowed"
            )
    return lines
