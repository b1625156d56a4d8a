"""A checked study, and the points that it asks for."""

import io
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from blockage.files import write_bytes
from blockage.methods.core.request import Request, full_extent, in_taus, requests_for
from blockage.methods.core.table import AUTO, METHODS, RESAMPLING, Method
from blockage.methods.sampling.bins import density_bins
from blockage.methods.sampling.settings import Sampling
from blockage.model.channel import Channel
from blockage.model.distributions.empirical import EMPIRICAL, Empirical
from blockage.model.distributions.parametric import make_law
from blockage.model.floats import Array, snap
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS, Number, Parameter
from blockage.model.quantities import parse_share
from blockage.questions.solution import resampling_request
from blockage.study.config.laws import NamedLaw

JOB_SECONDS = 20
CASE = "case"


@dataclass(frozen=True)
class _Share(Number):
    def parse(self, name: str, value: Any, time_power: int | None) -> float:
        return snap(parse_share(name, value))


def _goal(name: str, kind: Number, time_power: int, text: str) -> Parameter:
    words: Any = {"symbol": name, "long_name": text, "help": f"The {text}."}
    return Parameter(name=name, kind=kind, time_power=time_power, **words)


# What `size` is to keep within.
GOALS = {
    "risk": _goal("risk", _Share(), 0, "largest chance of blocking"),
    "at": _goal("at", Number(), 1, "time by which that chance is taken"),
    "refused": _goal("refused", _Share(), 0, "largest share of entries that are refused"),
}
# All that may differ between the points of a study, in the order of a dataset's dims.
SETTINGS = PARAMETERS | GOALS
DEFAULTS = {name: parameter.default for name, parameter in PARAMETERS.items()}
# A channel needs some value for the parameter that `size` is to find, which `size` then ignores.
_PLACEHOLDERS = {"N": 2, "rate": 1.0, "tau": 1.0, "channels": 2}

# A point of a study's grid, as an index on each axis. An index is None where the parameter has no
# effect, like alpha for a law without a shape. The cell then stands for that whole axis.
Cell = tuple[int | None, ...]


def place_of(cell: Cell) -> tuple[int | slice, ...]:
    """The cell as an index into an array over the axes."""
    return tuple(slice(None) if index is None else index for index in cell)


@dataclass
class Study:
    name: str
    methods: tuple[str, ...]
    axes: dict[str, list[Any]]  # the dims: any cases and variables, and then parameters
    fixed: dict[str, Any]  # the parameters named that cannot be axes, such as a schedule
    normalise: bool
    observables: tuple[str, ...]
    t: tuple[float, ...]
    n_max: int | None
    m_max: int | None
    sampling: Sampling
    seconds: bool  # whether times are in seconds, and not plain numbers
    trajectory: bool
    attributes: dict[str, str]  # for the dataset
    measured: Empirical | None = None
    # The coordinates that are no dims, each with its "dims" and its "values" in row-major order.
    derived: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: dict[str, dict[str, Any]] = field(default_factory=dict)  # units and formulas, by name
    laws: dict[str, NamedLaw] = field(default_factory=dict)
    find: str | None = None  # what `size` finds at each point, in place of observables

    def to_json(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return fields | {
            "sampling": asdict(self.sampling),
            "measured": self.measured and self.measured.sequence_digest,
            "fixed": {name: PARAMETERS[name].as_json(value) for name, value in self.fixed.items()},
            "laws": {name: law.to_json() for name, law in self.laws.items()},
        }

    def save_inputs(self, folder: Path) -> None:
        """JSON cannot hold measured gaps or objects. This puts them where `from_json` looks."""
        if self.measured:
            np.save(buffer := io.BytesIO(), self.measured.sequence)
            write_bytes(folder / f"{self.measured.sequence_digest}.npy", buffer.getvalue())
        for law in self.laws.values():
            law.save(folder)

    @classmethod
    def from_json(cls, fields: dict[str, Any], folder: Path, is_ours: bool = False) -> "Study":
        """Unpickling runs code. So it is done only if this run wrote the fields (`is_ours`)."""
        laws = fields.get("laws", {}).items()
        restored: dict[str, Any] = {n: tuple(fields[n]) for n in ("methods", "observables", "t")}
        restored |= {
            "fixed": {name: PARAMETERS[name].parse(v) for name, v in fields["fixed"].items()},
            "sampling": Sampling(**fields["sampling"]),
            "laws": {n: NamedLaw.from_json(n, law, folder if is_ours else None) for n, law in laws},
        }
        if fields["measured"]:
            restored["measured"] = Empirical(np.load(folder / f"{fields['measured']}.npy"))
        return cls(**fields | restored)

    def values_of(self, name: str) -> list[Any]:
        return self.derived[name]["values"] if name in self.derived else self.axes.get(name, [])

    def dims_of(self, name: str) -> list[str]:
        return self.derived[name]["dims"] if name in self.derived else [name]

    @property
    def results(self) -> dict[str, tuple[str, ...]]:
        """What is found at each point, with any dims of its own."""
        if self.find:
            return {self.find: ()}
        return {name: OBSERVABLES[name].dims for name in self.observables}

    @property
    def computed_methods(self) -> tuple[str, ...]:
        """The methods named, and with measured gaps the resampling that gives their intervals."""
        return (*self.methods, RESAMPLING) if self.measured and not self.find else self.methods

    @property
    def possible_methods(self) -> list[Method]:
        """The methods that are computed, and those that `auto` may choose."""
        takes_any = AUTO in self.methods
        return [
            m
            for m in METHODS.values()
            if m.name in self.computed_methods or (takes_any and m.kind == "solver")
        ]

    @cached_property
    def extra_axes(self) -> dict[str, Sequence[float]]:
        """The axes t, n and m of curves and tables, long enough for every point."""
        N, tau = max(self.values_of("N"), default=2), min(self.values_of("tau"), default=1)
        full_n, full_m = full_extent(N, tau, self.t)
        n_max = full_n if self.n_max is None else self.n_max
        m_max = full_m if self.m_max is None else self.m_max
        # The cap keeps len() from overflowing. A study this large is refused anyway.
        return {"t": self.t, "n": range(min(n_max, 10**15) + 1), "m": range(min(m_max, 10**15) + 1)}

    def cells(self, corners: bool = False) -> Iterator[Cell]:
        """Every distinct point of the grid. `corners` takes only the extreme times and rates."""
        in_formulas = {dim for one in self.derived.values() for dim in one["dims"]}
        free = {name: SETTINGS[name] for name in self.axes.keys() & SETTINGS.keys() - in_formulas}
        places = [
            sorted({0, len(axis) - 1})
            if corners and name in free and free[name].time_power
            else range(len(axis))
            for name, axis in self.axes.items()
        ]
        conditional = [(i, n) for i, n in enumerate(self.axes) if n in free and free[n].condition]
        for cell in itertools.product(*places):
            values = self.values(cell)
            idle = [i for i, name in conditional if name not in values]
            if not any(cell[i] for i in idle):
                yield tuple(None if i in idle else index for i, index in enumerate(cell))

    @cached_property
    def _layout(self) -> list[tuple[str, list[Any], list[tuple[int, int]]]]:
        """For each setting: its values, and the position and length of each of its dims."""
        place = {dim: (i, len(axis)) for i, (dim, axis) in enumerate(self.axes.items())}
        names = [name for name in SETTINGS if name in self.axes or name in self.derived]
        return [(n, self.values_of(n), [place[dim] for dim in self.dims_of(n)]) for n in names]

    def values(self, cell: Cell) -> dict[str, Any]:
        """The parameters and goals that the study sets at this cell, and that matter there."""
        found = dict(self.fixed)
        for name, values, dims in self._layout:
            index = 0
            for position, length in dims:
                index = index * length + (cell[position] or 0)
            found[name] = values[index]
        everything = DEFAULTS | found | self._placeholder
        own = (self.laws.get(everything[name]) for name in ("distribution", "transit"))
        sets_own_shape = any(law and law.has_shape for law in own)
        return {
            name: value
            for name, value in found.items()
            if SETTINGS[name].matters(everything) or (name == "alpha" and sets_own_shape)
        }

    @cached_property
    def _placeholder(self) -> dict[str, Any]:
        return {name: value for name, value in _PLACEHOLDERS.items() if name == self.find}

    def channel(self, cell: Cell) -> Channel | None:
        """None where a law cannot be normalised, since its mean gap is infinite."""
        values = self._placeholder | self.values(cell)
        goal = {name: values.pop(name) for name in GOALS if name in values}
        if "refused" in goal and values.get("when_full", "block") == "block":
            values["when_full"] = "refuse"
        name, rate = values.pop("distribution"), values.pop("rate")
        alpha = values.pop("alpha", None)
        if stay := self.laws.get(values.get("transit", "")):
            values["transit"] = stay.with_unit_mean(alpha)
        if name in self.laws:
            return Channel(entries=self.laws[name].with_unit_mean(alpha).at_rate(rate), **values)
        if name == EMPIRICAL:
            assert self.measured is not None
            law = self.measured if self.find == "rate" else self.measured.at_rate(rate)
            return Channel(entries=law.as_record() if self.find else law, **values)
        if self.normalise and math.isinf(make_law(name, 1, alpha, False).mean):
            return None
        return Channel(entries=make_law(name, rate, alpha, self.normalise), **values)

    def size_question(self, method: str, cell: Cell, channel: Channel) -> tuple[Request, dict]:
        """The observable that `size` keeps within its goal, and the arguments of that search."""
        goal = {name: value for name, value in self.values(cell).items() if name in GOALS}
        names = ("refused_share" if "refused" in goal else "blocked",)
        sampling = self.sampling if method == AUTO or METHODS[method].sampled else Sampling()
        request = Request(channel, names, (goal["at"],) if "at" in goal else (), sampling=sampling)
        search = {"find": self.find, "method": method, **goal}
        # A record in seconds is searched for daily and weekly patterns.
        is_timed = self.seconds and isinstance(channel.entries, Empirical)
        return request, search | ({"in_seconds": True} if is_timed else {})

    def requests(self, channel: Channel) -> list[Request]:
        n_max, m_max = self.n_max, self.m_max
        if channel.changed:  # only a plain channel's tables are known to end in zeros
            n_max, m_max = (len(self.extra_axes[dim]) - 1 for dim in "nm")
        return requests_for(channel, self.observables, self.t, n_max, m_max, self.sampling)

    @cached_property
    def densities(self) -> list[str]:
        return [name for name in self.observables if OBSERVABLES[name].integral]

    def averages_bins(self, method: str) -> bool:
        """Whether `method` also gives bin averages, to be compared with sampled densities."""
        computed = method == AUTO or (
            METHODS[method].kind == "solver" and not METHODS[method].sampled
        )
        return computed and bool(self.densities) and "simulation" in self.methods

    def bins(self, tau: float) -> Array:
        """For each time, the two edges of the bin over which a sampled density is averaged."""
        edges = tau * np.stack(density_bins(in_taus(self.t, tau)), axis=1)
        return np.vectorize(snap)(edges)

    def edge_requests(self, channel: Channel) -> list[Request]:
        """Requests for the densities' integrals at the bins' edges, which give bin averages."""
        edges = tuple(np.unique(self.bins(channel.tau)).tolist())
        requests = []
        for request in self.requests(channel):
            if integrals := [
                i for name in request.observables if (i := OBSERVABLES[name].integral)
            ]:
                at_edges = Request(channel, (), edges, request.n_max, 0, self.sampling)
                requests.append(at_edges.only(integrals))
        return requests

    def all_requests(self, method: str, channel: Channel) -> list[Request]:
        if method == RESAMPLING:
            return [r for r in map(resampling_request, self.requests(channel)) if r]
        return self.requests(channel) + (
            self.edge_requests(channel) if self.averages_bins(method) else []
        )
