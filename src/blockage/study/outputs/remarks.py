"""Warnings and notes about a study's dataset, for the end of a run or a sweep."""

import math

import numpy as np
import xarray as xr

from blockage.methods.core.estimate import Status
from blockage.records.model_checks import contradicts
from blockage.study.outputs.grid import on_grid, results_of, solvers_of

_MOST_REPLAYS = 10


def warnings_of(dataset: xr.Dataset) -> list[str]:
    """Where a replay of the measured gaps contradicts the model, and where values are missing."""
    lines = [
        f"the model does not fit the record at {line}; see `blockage scan`"
        for line in replay_lines(dataset, fitting=False)
    ]
    for name, dims in results_of(dataset).items():
        cells = dataset[f"{name}_status"].max(dims)
        beyond = "have no answer" if "size" in dataset.attrs else "go past the range of a float"
        counts = {
            "spent their budget": (cells == Status.BUDGET_SPENT).sum(),
            # The far end of a table always underflows, so that needs no warning.
            beyond: 0 if len(dims) == 2 else (cells == Status.OUT_OF_RANGE).sum(),
            "have no method that applies": (cells == Status.NOT_APPLICABLE).all("method").sum(),
        }
        lines += [
            f"{int(count)} point(s) of {name} {what}; see {name}_status"
            for what, count in counts.items()
            if count
        ]
    return lines


def replay_lines(dataset: xr.Dataset, fitting: bool) -> list[str]:
    """The first cells where the replay agrees with the model if `fitting`, or else disagrees."""
    if "replay_predicted" not in dataset:
        return []
    by_solver = dataset.replay_predicted.sel({"method": solvers_of(dataset)}).values
    columns = [on_grid(dataset, dataset[name]) for name in ("N", "rate", "tau", "replay_observed")]
    lines = []
    for cell in zip(*np.nonzero(~np.isnan(columns[-1])), strict=True):
        N, rate, tau, observed = (column[cell] for column in columns)
        expected = next((one[cell] for one in by_solver if not np.isnan(one[cell])), math.nan)
        if contradicts(observed, expected) != fitting:
            lines.append(
                f"N = {N}, rate = {rate:.4g}, tau = {tau:g}: the real sequence "
                f"blocked {observed:.0f} time(s); the model predicts about {expected:.3g}"
            )
    return lines[:_MOST_REPLAYS]
