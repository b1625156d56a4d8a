"""The dataset that `solve` returns."""

from typing import Any

import numpy as np
import xarray as xr

from blockage.model.channel import Channel
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS
from blockage.questions import labels
from blockage.questions.solution import Solution


def solution_dataset(channel: Channel, solution: Solution, seconds: bool) -> xr.Dataset:
    variables: dict[str, xr.Variable] = {}
    for name, (method, found) in solution.answers.items():
        dims = OBSERVABLES[name].dims
        variables |= labels.observable_variables(
            name, dims, found.value, found.error, found.flags, seconds
        )
        variables[name].attrs |= {"method": method} | ({"note": found.note} if found.note else {})
        if interval := solution.intervals.get(name):
            variables |= labels.interval_variables(name, dims, interval.low, interval.high, seconds)
    if solution.bins is not None:
        variables |= labels.bin_variables(("t",), solution.bins, seconds)
    dataset = xr.Dataset(variables, attrs={"method": solution.method})
    if solution.entries is not None:
        dataset.attrs["entries"] = solution.entries
    law = channel.entries
    dataset.attrs["normalise"] = str(law.normalise).lower()
    dataset.attrs["time_unit"] = labels.time_unit(seconds)
    dataset.attrs |= labels.fixed_attributes(channel.changed, seconds)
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
    coordinates = {dim: labels.coordinate(dim, values, seconds) for dim, values in axes.items()}
    return dataset.assign_coords(coordinates)
