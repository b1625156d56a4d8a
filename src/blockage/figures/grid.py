"""One variable of a dataset or slice, as a table: a row for each point, over all the methods."""

import json
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from blockage.figures import style
from blockage.model.errors import InputError
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS

CASE = "case"
SAMPLED = ("simulation", "rare_event")
APPROXIMATION = "asymptotic"
_MOST_COLUMNS = 3  # a case without a name is described by its parameters, if they are so few

# Some of the points of a grid, each by its position in row-major order.
Rows = Array


def is_bound(method: str) -> bool:
    return method.endswith(("_lower", "_upper"))


def is_solver(method: str) -> bool:
    return method != APPROXIMATION and not is_bound(method)


@dataclass(frozen=True)
class Values:
    """Arrays of one shape. What is missing or unknown is NaN."""

    y: Array
    error: Array
    low: Array  # the 95% confidence interval, for measured gaps
    high: Array
    limit: Array  # the value that a correlation tends to at long times
    sampled: Array
    status: Array  # in words, such as budget_spent

    def taken(self, index: Array) -> "Values":
        return Values(*(part.flat[index] for part in vars(self).values()))

    def over(self, divisor: Any) -> "Values":
        with np.errstate(all="ignore"):
            parts = {k: getattr(self, k) / divisor for k in ("y", "error", "low", "high", "limit")}
        return replace(self, **parts | {"y": np.where(np.isinf(parts["y"]), np.nan, parts["y"])})


@dataclass(frozen=True)
class Grid:
    """Each coordinate has an axis for every dim, of length 1 where it does not use that dim."""

    name: str
    sizes: dict[str, int]
    coordinates: dict[str, Array]
    meaningful: dict[str, Array]  # where each coordinate has a meaning; values repeat elsewhere
    terms: dict[str, style.Term]  # for the variable and each coordinate
    values: dict[str, Values]  # by method
    seconds: bool
    remarks: list[str]  # for the title

    @property
    def rows(self) -> Rows:
        return np.arange(math.prod(self.sizes.values()))

    def dims_of(self, array: Array) -> list[str]:
        return [dim for dim, length in zip(self.sizes, array.shape, strict=True) if length > 1]

    def at(self, array: Array, rows: Rows) -> Array:
        return np.broadcast_to(array, tuple(self.sizes.values())).flat[rows]

    def column(self, name: str, rows: Rows) -> Array:
        return self.at(self.coordinates[name], rows)

    def matters(self, name: str, rows: Rows) -> Array:
        return self.at(self.meaningful[name], rows)

    def numbered(self, names: list[str], rows: Rows) -> Array:
        """Number the rows from 0, so that those which agree in these coordinates share a number.

        The numbers follow the order of the dataset's dims, or the values of a column of the cases.
        """
        numbers = np.zeros(len(rows), int)
        for name in names:
            if (values := self.coordinates[name]).size == 1:
                continue
            is_sorted = name in self.columns or len(self.dims_of(values)) > 1
            codes = np.arange(values.size)
            codes = np.unique(values, return_inverse=True)[1] if is_sorted else codes
            numbers = numbers * values.size + self.at(codes.reshape(values.shape), rows)
            numbers = pd.factorize(numbers, sort=True)[0]
        return numbers

    def count(self, names: list[str], rows: Rows) -> int:
        """How many different values these coordinates take together."""
        return int(self.numbered(names, rows).max()) + 1

    def split(self, names: list[str], rows: Rows) -> list[Rows]:
        """The rows that share each of the numbers of `numbered`."""
        numbers = self.numbered(names, rows)
        return np.split(
            rows[np.argsort(numbers, kind="stable")], np.bincount(numbers).cumsum()[:-1]
        )

    @property
    def columns(self) -> dict[str, Array]:
        """The columns of the cases, but for those that are the same in all cases."""
        found = self.coordinates.items()
        return {name: c.ravel() for name, c in found if name != CASE and self.dims_of(c) == [CASE]}

    @property
    def naming_column(self) -> str | None:
        """The first column of texts that gives each case a name of its own."""
        texts = {n: c for n, c in self.columns.items() if c.dtype.kind in "UO"}
        return next(
            (n for n, c in texts.items() if n not in PARAMETERS and len({*c}) == len(c)), None
        )

    def words(self, names: list[str], rows: Rows) -> list[str]:
        """These coordinates at the first row in words, but for any with no meaning in the rows."""
        parts, given = [], [name for name in PARAMETERS if name in self.columns]
        for name in names:
            if name == CASE and (column := self.naming_column):
                parts.append(style.literal(self.column(column, rows[0])))
            elif name == CASE and 0 < len(given) <= _MOST_COLUMNS:
                parts += self.words(given, rows)
            elif self.matters(name, rows).any():
                digits = style.digits_for(self.coordinates[name].ravel().tolist())
                value = self.column(name, rows[:1]).item()
                parts.append(style.setting(name, self.terms[name], value, self.seconds, digits))
        return list(dict.fromkeys(parts))

    def drawn_as(self, sampled: bool) -> list[str]:
        """The methods that have sampled values, or computed ones. The fullest comes first."""
        found = self.values.items()
        counts = {m: np.sum(np.isfinite(v.y) & (v.sampled == sampled)) for m, v in found}
        return sorted(filter(counts.get, counts), key=lambda m: (-counts[m], m != "exact"))

    @property
    def has_value(self) -> Array:
        """For each row, whether any method gives it a finite value."""
        return np.ravel(np.any([np.isfinite(v.y) for v in self.values.values()], axis=0))


def grid_of(dataset: xr.Dataset, name: str) -> Grid:
    array = dataset[name]
    if not array.size:
        raise InputError(f"this slice of {name} is empty")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds no numbers to draw")
    method_dim = next((dim for dim in ("method", "solver") if dim in array.dims), "method")
    methods, found = _methods(dataset, array), _coordinates(array, method_dim)
    sizes = {dim: array.sizes[dim] for dim in found if dim in array.dims}

    def part(key: str, missing: float = np.nan) -> Array:
        variable = dataset.variables.get(key, xr.Variable((), missing))
        return np.asarray(variable.set_dims({method_dim: len(methods)} | sizes).values, float)

    coordinates = {}
    for key, variable in found.items():
        values = variable.set_dims(list(sizes)).values
        is_constant = key not in sizes and (values == values.flat[0]).all()
        coordinates[key] = values.flat[:1].reshape([1] * values.ndim) if is_constant else values
    numbers = [part(name), part(f"{name}_error", 0), part(f"{name}_low"), part(f"{name}_high")]
    numbers.append(1 / part("mean_gap" if name == "correlation" else ""))
    runs = part(f"{name}_runs", 0)
    status = _in_words(part(f"{name}_status"), dataset.get(f"{name}_status"))
    laws = json.loads(dataset.attrs.get("laws", "{}"))
    own_shaped = [law for law, keys in laws.items() if keys.get("shape")]
    units = {variable.attrs.get("units") for variable in found.values()}
    terms = {key: style.term_of(key, variable.attrs) for key, variable in found.items()}
    remarks = [r"mean gap $1/\lambda$"] * (dataset.attrs.get("normalise") == "true")
    remarks += ["on a schedule"] * ("schedule" in dataset.attrs)
    remarks += [array.attrs["remark"]] if "remark" in array.attrs else []
    remarks += [
        f"${terms[key].symbol}$ = {style.literal(variable.attrs['formula'])}"
        for key, variable in found.items()
        if "formula" in variable.attrs and coordinates[key].size > 1
    ]
    return Grid(
        name,
        sizes,
        coordinates,
        meaningful={key: _meaningful(key, coordinates, own_shaped) for key in coordinates},
        terms=terms | {name: style.term_of_variable(name, array.attrs)},
        values={
            m: Values(*(a[i, ...] for a in (*numbers, (runs > 0) | (m in SAMPLED), status)))
            for i, m in enumerate(methods)
        },
        seconds=dataset.attrs.get("time_unit") == "s" or bool(units & {"s", "s-1"}),
        remarks=remarks,
    )


def _methods(dataset: xr.Dataset, array: xr.DataArray) -> list[str]:
    for coordinate in ("method", "solver"):
        if coordinate in array.coords:
            return [str(method) for method in np.ravel(array[coordinate])]
    if "method" in array.dims:
        raise InputError("the dim method has lost its labels")
    return [str(array.attrs.get("method", dataset.attrs.get("method", "auto")))]


def _coordinates(array: xr.DataArray, method_dim: str) -> dict[str, xr.Variable]:
    """One for every dim, and those over the dims. The parameters come first."""
    found = {str(k): c.variable for k, c in array.coords.items() if method_dim not in c.dims}
    # A NetCDF file stores n as entry_count, since CF forbids names that differ only in case.
    if "entry_count" in found:
        found["n"] = found.pop("entry_count")
    for dim in set(map(str, array.dims)) - {method_dim, *found}:
        if dim in (*PARAMETERS, "t"):
            raise InputError(f"the dim {dim} has lost its values")
        found[dim] = xr.Variable(dim, np.arange(array.sizes[dim]))
    # A slice at one time leaves that time on every variable, even on a mean.
    own_dims = OBSERVABLES[str(array.name)].dims if array.name in OBSERVABLES else "tnm"
    foreign = {"method", "solver", *"tnm"} - {*own_dims, *array.dims} | {method_dim}
    order = dict.fromkeys([*PARAMETERS, *map(str, array.dims), *found])
    return {name: found[name] for name in order if name in found and name not in foreign}


def _meaningful(name: str, coordinates: dict[str, Array], own_shaped: list[str]) -> Array:
    """A parameter such as transit_cv has a meaning only for some values of another parameter."""
    shape = [1] * coordinates[name].ndim
    condition = PARAMETERS[name].condition if name in PARAMETERS else None
    if not condition or (name == "alpha" and condition.on not in coordinates):
        return np.ones(shape, bool)
    deciding = coordinates.get(condition.on, np.full(shape, PARAMETERS[condition.on].default))
    holds = np.vectorize(condition.holds)(deciding)
    # Alpha also sets the shape of a law of the user's own, be it of the gaps or of the stays.
    for key in coordinates.keys() & {"distribution", "transit"} if name == "alpha" else ():
        if (is_own := np.isin(coordinates[key], own_shaped)).any():
            holds = holds | is_own
    return holds


def _in_words(flags: Array, status: xr.DataArray | None) -> Array:
    attributes = {} if status is None else status.attrs
    words = np.full(flags.shape, "missing", object)
    meanings = attributes.get("flag_meanings", "").split()
    for flag, meaning in zip(attributes.get("flag_values", ()), meanings, strict=False):
        words[flags == flag] = meaning
    return words
