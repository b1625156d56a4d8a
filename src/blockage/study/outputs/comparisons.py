"""The two sides of a check, and how far they may differ."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES
from blockage.study.outputs.grid import at_defaults, on_grid

# The chance that a correct study fails, shared out over all its comparisons.
FALSE_ALARMS = 1e-4
ROUNDING = 1e-12


@dataclass(frozen=True)
class Side:
    """Values over the grid, then any further dims."""

    label: str
    value: Array
    error: Array
    runs: Array  # 0 where computed
    # How far a value is from the nearest bound that it cannot pass. Errors shrink towards a bound.
    room: Array

    def allowance(self, comparisons: int) -> Array:
        # Errors rest on few runs or on 128 batches, so Student's law and not the normal one.
        freedom = np.clip(self.runs, 2, 128) - 1
        levels, index = np.unique(freedom, return_inverse=True)
        z = -special.stdtrit(levels, FALSE_ALARMS / comparisons / 2)[index].reshape(freedom.shape)
        # A count that came out low has too small an error: allow z² more events of typical size.
        with np.errstate(divide="ignore", invalid="ignore"):
            event = np.fmin(self.error, self.error**2 / np.maximum(self.room, 0))
        return np.where(self.runs > 0, z * self.error + z**2 * event, self.error)


@dataclass(frozen=True)
class Check:
    kind: str
    observable: str
    left: Side
    right: Side
    at_most: bool | Array = False  # left ≤ right, in place of left = right
    # Over the grid: False where the sides share an algorithm, and would agree on its mistake.
    independent: bool | Array = True


def side_of(dataset: xr.Dataset, name: str, method: str, binned: bool = False) -> Side:
    place = dataset.indexes["method"].get_loc(method)

    def of_method(variable: str) -> Array:
        return dataset.variables[variable].isel(method=place).values

    value, error = of_method(name), of_method(f"{name}_error")
    runs = of_method(f"{name}_runs")[(..., *[None] * len(OBSERVABLES[name].dims))]
    if binned:
        value, error = (
            np.where(runs > 0, part, of_method(averaged) if averaged in dataset else np.nan)
            for part, averaged in ((value, f"{name}_bin_mean"), (error, f"{name}_bin_mean_error"))
        )
    room = value
    if OBSERVABLES[name].is_probability:
        room = np.minimum(value, 1 - value)
    elif name == "mean_time":
        fewest_entries = np.where(at_defaults(dataset), on_grid(dataset, dataset.N), 0)
        with np.errstate(invalid="ignore"):
            room = value - fewest_entries * dataset.entry_gap.values
    elif name == "mean_gap":
        room = np.zeros_like(value)  # a wait can be τ exactly, with no scatter to go by
    return Side(method, value, error, runs, room)
