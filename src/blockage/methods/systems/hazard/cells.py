"""Cells of time, fine enough that the rate ν(s) = λ(s) P(N − 1 inside) is nearly even in each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blockage.methods.systems.hazard.backward_paths import find_loads
from blockage.methods.systems.hazard.inflow import Inflow
from blockage.model.floats import Array
from blockage.numerics.poisson import log_poisson_at

# After a change of rate the load bends most at these lags; with a fixed stay, only at 1.
_TURNS = (0.25, 1.0, 4.0, 16.0)
# ln ν may change by this much across a cell, unless all such cells have only a slight share.
_EVEN, _SLIGHT = 0.5, 0.003
_MOST_HALVINGS = 400


def loads_at(inflow: Inflow, times: Array) -> Array:
    loads = np.empty(len(times))
    find_loads(inflow.rates, inflow.capped_means, times, loads)
    return loads


def log_nearly_full(inflow: Inflow, loads: Array) -> Array:
    """ln P(N − 1 inside)."""
    with np.errstate(over="ignore"):
        logs = log_poisson_at(inflow.problem.N - 1, np.maximum(loads, 1e-300))
    return np.where(loads > 0, logs, -math.inf)


@dataclass(frozen=True)
class Cells:
    """No cell straddles a change of rate."""

    inflow: Inflow
    edges: Array
    loads: Array  # at the edges

    @classmethod
    def up_to(cls, inflow: Inflow, end: float) -> "Cells":
        changes = inflow.boundaries(end)
        lengths = np.diff(changes, append=end)
        turns = [changes[lengths > lag] + lag for lag in _TURNS]
        if inflow.problem.stays.cv < 1:
            turns.append(changes + 1)
        filling = 4.0 ** np.arange(math.log(max(end, 1), 4))
        edges = np.unique(np.concatenate([changes, *turns, filling, [end]]))
        edges = edges[edges <= end]
        return cls(inflow, edges, loads_at(inflow, edges))

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def rates(self) -> Array:
        return self.inflow.rate_at(self.edges[:-1] + self.widths / 2)

    @cached_property
    def _log_chances(self) -> Array:
        return log_nearly_full(self.inflow, self.loads)

    @cached_property
    def log_ceilings(self) -> Array:
        """ln P(N − 1 inside) at the end of each cell where it is larger."""
        return np.maximum(self._log_chances[:-1], self._log_chances[1:])

    @cached_property
    def log_masses(self) -> Array:
        """ln ∫ν over each cell, if ν stayed at its ceiling."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.rates) + np.log(self.widths) + self.log_ceilings)

    def cut_at(self, times: Array) -> "Cells":
        times = np.setdiff1d(times, self.edges)
        places = np.searchsorted(self.edges, times)
        loads = np.insert(self.loads, places, loads_at(self.inflow, times))
        return Cells(self.inflow, np.insert(self.edges, places, times), loads)

    def refined(self, shares: Callable[["Cells"], Array]) -> "Cells":
        """Halve the uneven cells that matter. `shares` gives each one's part in the answers."""
        cells = self
        for _ in range(_MOST_HALVINGS):
            floors = np.minimum(cells._log_chances[:-1], cells._log_chances[1:])
            uneven = floors < cells.log_ceilings - _EVEN
            matters = uneven & (shares(cells) * uneven.sum() > _SLIGHT)
            finer = cells.cut_at((cells.edges[:-1] + cells.widths / 2)[matters])
            if len(finer.edges) == len(cells.edges):
                break
            cells = finer
        return cells
