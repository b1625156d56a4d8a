"""Warnings and notes about a study's dataset, for the end of a run or a sweep."""

import math

import xarray as xr

from blockage.methods.core.estimate import Status
from blockage.model.observables import NAMES, OBSERVABLES
from blockage.questions.replaying import contradicts
from blockage.study.outputs.grid import solvers_of

_MOST_REPLAYS = 10


def warnings_of(dataset: xr.Dataset) -> list[str]:
    """Where a replay of the measured gaps contradicts the model, and where values are missing."""
    lines = [
        f"the model does not fit the record at {line}; see `blockage scan`"
        for line in replay_lines(dataset, fitting=False)
    ]
    for name in filter(dataset.__contains__, NAMES):
        cells = dataset[f"{name}_status"].max(OBSERVABLES[name].dims)
        is_table = len(OBSERVABLES[name].dims) == 2
        counts = {
            "spent their budget": (cells == Status.BUDGET_SPENT).sum(),
            # The far end of a table always underflows, so that needs no warning.
            "go past the range of a float": 0 if is_table else (cells == Status.OUT_OF_RANGE).sum(),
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
    by_solver = dataset.replay_predicted.sel({"method": solvers_of(dataset)}).to_series()
    predicted = by_solver.groupby(list(dataset.replay_observed.dims)).first()
    lines = []
    for cell, observed in dataset.replay_observed.to_series().dropna().items():
        expected = predicted.get(cell, math.nan)
        if contradicts(observed, expected) != fitting:
            lines.append(
                f"N = {cell[2]}, rate = {cell[3]:.4g}, tau = {cell[4]:g}: the real sequence "
                f"blocked {observed:.0f} time(s); the model predicts about {expected:.3g}"
            )
    return lines[:_MOST_REPLAYS]
