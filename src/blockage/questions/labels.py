"""The xarray datasets of `solve` and of a study: long names, units and status flags."""

from typing import Any

import numpy as np
import xarray as xr

from blockage.methods.core.estimate import Status
from blockage.model.channel import Channel
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS, Count
from blockage.questions.solution import Solution

# Long name and power of time.
_AXES = {name: (p.long_name, p.time_power) for name, p in PARAMETERS.items()} | {
    "method": ("method", None),
    "t": ("time since the channel was empty", 1),
    "n": ("number of entries", 0),
    "m": ("number of exits", 0),
}
_COUNTS = {"n", "m"} | {name for name, p in PARAMETERS.items() if isinstance(p.kind, Count)}


def time_unit(seconds: bool) -> str:
    return "s" if seconds else "that of the plain numbers given"


def described(long_name: str, time_power: int | None, seconds: bool) -> dict[str, Any]:
    if time_power is None:
        return {"long_name": long_name}
    units = {0: "1", 1: "s", -1: "s-1"}[time_power] if seconds else "1"
    return {"long_name": long_name, "units": units}


def coordinate(name: str, values: Any, seconds: bool) -> xr.Variable:
    # A number of sources may be unlimited, or too large for 32 bits.
    fits_integers = name in _COUNTS and np.all(np.asarray(values) < 2**31)
    data = np.asarray(values, np.int32 if fits_integers else None)
    long_name, time_power = _AXES[name]
    return xr.Variable((name,) * data.ndim, data, described(long_name, time_power, seconds))


def fixed_attributes(values: dict[str, Any], seconds: bool) -> dict[str, str]:
    """The parameters that are not dimensions of the dataset, in the command line's syntax."""
    return {
        name: str(value).replace("=", "s=") if seconds else str(value)
        for name, value in ((n, PARAMETERS[n].without_unit(v)) for n, v in values.items())
        if not PARAMETERS[name].is_axis
    }


def flag_attributes(long_name: str, meanings: list[str], first: int = 0) -> dict[str, Any]:
    values = np.arange(first, first + len(meanings), dtype=np.int8)
    return {"long_name": long_name, "flag_values": values, "flag_meanings": " ".join(meanings)}


def observable_variables(
    name: str, dims: tuple[str, ...], value: Array, error: Array, flags: Array, seconds: bool
) -> dict[str, xr.Variable]:
    """`name` may also be that of a parameter, or t, which `size` has found."""
    row = OBSERVABLES.get(name)
    long_name, power = (row.long_name, row.time_power) if row else _AXES[name]
    companions = {"ancillary_variables": f"{name}_error {name}_status"}
    meaning = {"comment": "one standard error if sampled, an estimate of the error if computed"}
    of_error = described(f"error of {name}", power, seconds) | meaning
    statuses = flag_attributes(f"status of {name}", [status.name.lower() for status in Status])
    return {
        name: xr.Variable(dims, value, described(long_name, power, seconds) | companions),
        f"{name}_error": xr.Variable(dims, error, of_error),
        f"{name}_status": xr.Variable(dims, flags, statuses),
    }


def interval_variables(
    name: str, dims: tuple[str, ...], low: Array, high: Array, seconds: bool
) -> dict[str, xr.Variable]:
    meaning = {"comment": "for having only so many measured gaps; NaN where it is unknown"}
    power, variables = OBSERVABLES[name].time_power, {}
    for end, values in (("low", low), ("high", high)):
        attributes = described(f"{end} end of the 95% interval of {name}", power, seconds)
        variables[f"{name}_{end}"] = xr.Variable(dims, values, attributes | meaning)
    return variables


def bin_variables(dims: tuple[str, ...], bins: Array, seconds: bool) -> dict[str, xr.Variable]:
    variables = {}
    for i, side in enumerate(("start", "end")):
        attributes = described(f"{side} of the bin of a sampled density", 1, seconds)
        variables[f"bin_{side}"] = xr.Variable(dims, bins[..., i], attributes)
    return variables


def solution_dataset(channel: Channel, solution: Solution, seconds: bool) -> xr.Dataset:
    variables: dict[str, xr.Variable] = {}
    for name, (method, found) in solution.answers.items():
        dims = OBSERVABLES[name].dims
        variables |= observable_variables(
            name, dims, found.value, found.error, found.flags, seconds
        )
        variables[name].attrs |= {"method": method} | ({"note": found.note} if found.note else {})
        if interval := solution.intervals.get(name):
            variables |= interval_variables(name, dims, interval.low, interval.high, seconds)
    if solution.bins is not None:
        variables |= bin_variables(("t",), solution.bins, seconds)
    dataset = xr.Dataset(variables, attrs={"method": solution.method})
    if solution.entries is not None:
        dataset.attrs["entries"] = solution.entries
    law = channel.entries
    dataset.attrs["normalise"] = str(law.normalise).lower()
    dataset.attrs["time_unit"] = time_unit(seconds)
    dataset.attrs |= fixed_attributes(channel.changed, seconds)
    if replay := solution.replay:
        dataset.attrs |= {"replay_observed": replay.observed, "replay_predicted": replay.predicted}
    axes: dict[str, Any] = {str(dim): np.arange(size) for dim, size in dataset.sizes.items()}
    axes |= {"t": solution.t} if "t" in axes else {}
    axes |= {"distribution": law.name, "N": channel.N, "rate": law.rate, "tau": channel.tau}
    axes |= {"alpha": law.alpha} if law.has_shape else {}
    axes |= {
        name: PARAMETERS[name].as_label(value)
        for name, value in channel.changed.items()
        if PARAMETERS[name].is_axis
    }
    coordinates = {dim: coordinate(dim, values, seconds) for dim, values in axes.items()}
    return dataset.assign_coords(coordinates)
