"""One variable of a dataset or slice, as plain arrays over its dims."""

import json
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from blockage.figures.style import Term, literal, term_of, term_of_variable
from blockage.model.errors import InputError
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS

CASE = "case"
SAMPLED = ("simulation", "rare_event")
APPROXIMATION = "asymptotic"
SUFFIXES = ("", "_error", "_low", "_high", "_runs", "_status")

# An index along each of some dims.
Place = dict[str, int]


def kind_of(method: str) -> str:
    """One of solver, lower, upper and approximation. A bound's name ends in its side."""
    if method == APPROXIMATION:
        return "approximation"
    side = method.rpartition("_")[2]
    return side if side in ("lower", "upper") else "solver"


def is_solver(method: str) -> bool:
    return kind_of(method) == "solver"


def is_bound(method: str) -> bool:
    return kind_of(method) in ("lower", "upper")


@dataclass(frozen=True)
class Values:
    """Arrays of one shape. What is missing or unknown is NaN."""

    y: Array
    error: Array
    low: Array  # the 95% confidence interval, for measured gaps
    high: Array
    sampled: Array
    status: Array  # in words, such as budget_spent

    def taken(self, index: Any) -> "Values":
        return Values(*(getattr(self, part.name)[index] for part in fields(self)))

    def over(self, divisor: Any) -> "Values":
        with np.errstate(all="ignore"):
            y, error, low, high = (a / divisor for a in (self.y, self.error, self.low, self.high))
        return replace(self, y=np.where(np.isfinite(y), y, np.nan), error=error, low=low, high=high)


@dataclass(frozen=True)
class Grid:
    """Each coordinate has an axis for every dim, of length 1 where it does not use that dim."""

    name: str
    methods: list[str]
    sizes: dict[str, int]
    coordinates: dict[str, Array]
    meaningful: dict[str, Array]  # where each coordinate has a meaning; values repeat elsewhere
    terms: dict[str, Term]  # for the variable and each coordinate
    values: Values  # over the methods, then the dims
    seconds: bool
    remarks: list[str]  # for the title

    def dims_of(self, array: Array) -> list[str]:
        return [dim for dim, length in zip(self.sizes, array.shape, strict=True) if length > 1]

    def part(self, array: Array, place: Place) -> Array:
        """The elements of a coordinate that occur at a place, which may leave some dims open."""
        used = self.dims_of(array)
        index = (place.get(dim, slice(None)) if dim in used else 0 for dim in self.sizes)
        return np.ravel(array[tuple(index)])

    def settings(self, place: Place) -> dict[str, Any]:
        """The coordinates that a place fixes."""
        parts = {name: self.part(array, place) for name, array in self.coordinates.items()}
        return {name: part.item() for name, part in parts.items() if part.size == 1}

    def matters(self, name: str, place: Place) -> bool:
        return bool(self.part(self.meaningful[name], place).any())

    def has(self, place: Place) -> bool:
        """Cases that were laid out on a grid may leave holes in it, which have no case number."""
        cases = self.coordinates.get(CASE)
        if cases is None or cases.dtype.kind != "f":
            return True
        return not np.isnan(self.part(cases, place)).all()

    def column(self, name: str, places: list[Place]) -> Array:
        """A coordinate's value at each of these places."""
        return np.broadcast_to(self.coordinates[name], self.values.y.shape)[self._index(places)]

    def along(self, places: list[Place]) -> dict[str, Values]:
        """The values at these places, by method."""
        first, *index = self._index(places)
        return {m: self.values.taken((first + i, *index)) for i, m in enumerate(self.methods)}

    def _index(self, places: list[Place]) -> tuple[Array, ...]:
        """For the first method. A dim that a place leaves out is at its start."""
        return tuple(np.array([at.get(dim, 0) for at in places], int) for dim in ("", *self.sizes))

    def drawn_as(self, sampled: bool) -> list[str]:
        """The methods that have sampled values, or computed ones. The fullest comes first."""
        known = np.isfinite(self.values.y) & (self.values.sampled == sampled)
        counts = dict(zip(self.methods, known.reshape(len(known), -1).sum(axis=1), strict=True))
        return sorted(filter(counts.get, counts), key=lambda m: (-counts[m], m != "exact"))


def grid_of(dataset: xr.Dataset, name: str) -> Grid:
    array = dataset[name]
    if not array.size:
        raise InputError(f"this slice of {name} is empty")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds no numbers to draw")
    method_dim = next((dim for dim in ("method", "solver") if dim in array.dims), "method")
    methods, found = _methods(dataset, array), _coordinates(array, method_dim)
    sizes = {dim: array.sizes[dim] for dim in found if dim in array.dims}
    shape = {method_dim: len(methods)} | sizes

    def part(suffix: str, missing: float) -> Array:
        variable = dataset.variables.get(name + suffix, xr.Variable((), missing))
        return np.asarray(variable.set_dims(shape).values, float)

    coordinates = {}
    for key, variable in found.items():
        values = variable.set_dims(list(sizes)).values
        is_constant = key not in sizes and (values == values.flat[0]).all()
        coordinates[key] = values.flat[:1].reshape([1] * values.ndim) if is_constant else values
    by_sampling = xr.Variable(method_dim, [method in SAMPLED for method in methods])
    values = Values(
        y=part("", np.nan),
        error=part("_error", 0),
        low=part("_low", np.nan),
        high=part("_high", np.nan),
        sampled=(part("_runs", 0) > 0) | by_sampling.set_dims(shape).values,
        status=_in_words(part("_status", np.nan), dataset.get(f"{name}_status")),
    )
    laws = json.loads(dataset.attrs.get("laws", "{}"))
    own_shaped = [law for law, keys in laws.items() if keys.get("shape")]
    units = {variable.attrs.get("units") for variable in found.values()}
    terms = {key: term_of(key, variable.attrs) for key, variable in found.items()}
    remarks = [r"mean gap $1/\lambda$"] * (dataset.attrs.get("normalise") == "true")
    remarks += ["on a schedule"] * ("schedule" in dataset.attrs)
    remarks += [array.attrs["remark"]] if "remark" in array.attrs else []
    remarks += [
        f"${terms[key].symbol}$ = {literal(variable.attrs['formula'])}"
        for key, variable in found.items()
        if "formula" in variable.attrs and coordinates[key].size > 1
    ]
    return Grid(
        name,
        methods,
        sizes,
        coordinates,
        meaningful={key: _meaningful(key, coordinates, own_shaped) for key in coordinates},
        terms=terms | {name: term_of_variable(name, array.attrs)},
        values=values,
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
    """A parameter such as alpha has a meaning only for some values of one other parameter."""
    everywhere = np.ones([1] * coordinates[name].ndim, bool)
    parameter = PARAMETERS.get(name)
    if not (parameter and parameter.condition) or (
        name == "alpha" and "distribution" not in coordinates
    ):
        return everywhere
    given = {key: values for key, values in coordinates.items() if key in PARAMETERS}
    first = {p.name: p.default for p in PARAMETERS.values()}
    first |= {key: values.flat[0] for key, values in given.items()}

    def matters(settings: dict[str, Any]) -> bool:
        has_own_shape = name == "alpha" and (
            settings["distribution"] in own_shaped or settings["transit"] in own_shaped
        )
        return has_own_shape or parameter.matters(settings)

    for other, values in given.items():
        verdicts = {value: matters(first | {other: value}) for value in set(values.flat)}
        if len(set(verdicts.values())) > 1:
            return np.vectorize(verdicts.get)(values)
    return everywhere & matters(first)


def _in_words(flags: Array, status: xr.DataArray | None) -> Array:
    attributes = {} if status is None else status.attrs
    words = np.full(flags.shape, "missing", object)
    meanings = attributes.get("flag_meanings", "").split()
    for flag, meaning in zip(attributes.get("flag_values", ()), meanings, strict=False):
        words[flags == flag] = meaning
    return words
