"""From the store to a study's dataset."""

import datetime
import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from blockage import __version__
from blockage.files import replacing
from blockage.methods.auto import Answer
from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request
from blockage.methods.core.table import (
    ALGORITHMS,
    AUTO,
    METHODS,
    NAMED_METHODS,
    RESAMPLING,
    TRIVIAL,
)
from blockage.methods.simulation import last_entries
from blockage.model.channel import Channel
from blockage.model.errors import InputError, shown
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS
from blockage.questions import labels
from blockage.questions.solution import interval_about, resampling_request
from blockage.records.model_checks import can_replay, replay_channel
from blockage.study.config.definition import CASE, GOALS, Cell, Study, place_of
from blockage.study.outputs.grid import results_of
from blockage.study.outputs.provenance import origin_of_values, provenance
from blockage.study.store.points import BIN_MEAN, INTERVAL, Store

FORMAT_VERSION = 2
_TRAJECTORY_ENTRIES = 40
# For the dataset's comment: which points follow each rule, and the rule.
_WHEN_FULL = {
    "block": (
        "it neither reopens nor refuses",
        "the channel blocks for good when N are inside at once",
    ),
    "reopen": (
        "it blocks and reopen_after is finite",
        "the channel blocks when N are inside at once, and reopens empty after reopen_after",
    ),
    "refuse": (
        "when_full is refuse",
        "an arrival that finds N - 1 inside is refused and leaves no trace, and the blocking time "
        "is that of the first refusal",
    ),
    "refuse_and_count": (
        "when_full is refuse_and_count",
        "an arrival that finds N - 1 or more inside is refused but counts as inside, and the "
        "blocking time is that of the first refusal",
    ),
}
_FEATURES = {
    "schedule": "The rate follows a schedule that repeats.",
    "counter_rate": "A stream from the other end blocks the channel where two particles meet.",
    "channels": "Channels side by side share the rate, and each blocks by itself.",
    "sources": "Arrivals come from a number of sources; one whose source is inside is ignored.",
}


def _variable(
    dims: Iterable[str], values: Array, what: str, time_power: int = 0, seconds: bool = False
) -> xr.Variable:
    return xr.Variable(tuple(dims), values, labels.described(what, time_power, seconds))


class _Arrays:
    """The arrays of one observable over the whole study, filled a point at a time."""

    def __init__(self, name: str, study: Study, sizes: dict[str, int]) -> None:
        grid = ("method", *study.axes)
        self.name, self.grid, self.dims = name, grid, (*grid, *study.results[name])
        shape = [sizes[dim] for dim in self.dims]
        binned = name in study.densities and any(map(study.averages_bins, study.methods))
        measured = RESAMPLING in study.computed_methods
        # Each algorithm's bit. Those that the study's keys allow come first, whether or not they
        # are used, so that a bit keeps its meaning while the study grows.
        named = {*study.axes, *study.derived, *study.fixed}
        named |= {"when_full" if "refused" in named else "", study.find or ""}
        able = [a.name for a in ALGORITHMS if {w.partition("=")[0] for w in a.needs} <= named]
        self._bits = {name: 1 << bit for bit, name in enumerate(dict.fromkeys([TRIVIAL, *able]))}
        self.value, self.error = np.full((2, *shape), np.nan)
        self.flags = np.full(shape, Status.NOT_APPLICABLE, np.int8)
        self.runs = np.zeros(shape[: len(grid)])
        self.method = np.zeros(shape[: len(grid)], np.int8)
        self.algorithms = np.zeros(shape[: len(grid)], np.int64)
        self.bin_mean = np.full((2, *shape), np.nan) if binned else None
        self.interval = np.full((2, *shape), np.nan) if measured else None
        self.notes: Counter[str] = Counter()

    def put(self, place: tuple, answer: Answer) -> None:
        method, found = answer
        parts = (found.value, found.error, found.flags)
        for target, part in zip((self.value, self.error, self.flags), parts, strict=True):
            target[place] = self._padded(part)
        self.runs[place] = found.runs
        if found.status != Status.NOT_APPLICABLE:
            self.method[place] = 1 + NAMED_METHODS.index(method) if method != AUTO else 0
            bits = {self._bits.setdefault(name, 1 << len(self._bits)) for name in found.algorithms}
            self.algorithms[place] = sum(bits)
        if found.note:
            self.notes[f"{method}: {found.note}"] += 1

    def put_pair(self, target: Array | None, place: tuple, pair: Iterable[Array]) -> None:
        """Fill `bin_mean` with a value and its error, or `interval` with its two ends."""
        assert target is not None
        for half, part in zip(target, pair, strict=True):
            half[place] = self._padded(part)

    def _padded(self, part: Array) -> Array:
        """A point's table stops where its values become exactly 0, so fill the rest with 0."""
        if part.ndim != 2:
            return part
        return np.pad(part, [(0, 0), (0, self.value.shape[-1] - part.shape[1])])

    def variables(self, study: Study) -> dict[str, xr.Variable]:
        name, seconds = self.name, study.seconds
        found = labels.observable_variables(
            name, self.dims, self.value, self.error, self.flags, seconds
        )
        if self.notes:
            found[f"{name}_status"].attrs["comment"] = "\n".join(
                f"{count} point(s), {note}" for note, count in self.notes.most_common(20)
            )
        runs = labels.described(f"runs sampled for {name}; 0 if it was computed", 0, seconds)
        found[f"{name}_runs"] = xr.Variable(self.grid, self.runs, runs)
        integer = np.int32 if len(self._bits) < 32 else np.int64  # R has no 64-bit integers
        found[f"{name}_algorithms"] = xr.Variable(
            self.grid,
            self.algorithms.astype(integer),
            {
                "long_name": f"algorithms that {name} rests on, a bit for each",
                "flag_masks": np.array(list(self._bits.values()), integer),
                "flag_meanings": " ".join(self._bits),
            },
        )
        if AUTO in study.methods and not study.find:
            flags = labels.flag_attributes(f"method that gave {name}", ["none", *NAMED_METHODS])
            found[f"{name}_method"] = xr.Variable(self.grid, self.method, flags)
        if self.interval is not None:
            low, high = self.interval
            found |= labels.interval_variables(name, self.dims, low, high, seconds)
        if self.bin_mean is not None:
            what, (mean, error) = f"computed {name} averaged over the bins", self.bin_mean
            found[f"{name}_bin_mean"] = _variable(self.dims, mean, what, -1, seconds)
            what = f"error of {what}"
            found[f"{name}_bin_mean_error"] = _variable(self.dims, error, what, -1, seconds)
        return found


def collect(study: Study, store: Store | None) -> xr.Dataset:
    """Without a store, the dataset has all its variables, but no values of its results."""
    coordinates = _coordinates(study)
    sizes = {dim: len(axis) for dim, axis in coordinates.items() if axis.dims == (dim,)}
    arrays = {name: _Arrays(name, study, sizes) for name in study.results}
    mean_gap, power, scale, replayed = np.full((4, *(sizes[dim] for dim in study.axes)), np.nan)
    for cell in study.cells():
        if (channel := study.channel(cell)) is None:
            for observable in arrays.values():
                observable.notes["a law with an infinite mean gap cannot be normalised"] += 1
            continue
        place = place_of(cell)
        power[place], scale[place] = channel.entries.power_law_start
        if study.find == "rate":
            scale[place] = math.nan
        else:
            mean_gap[place] = channel.entries.mean
        if store and not study.find and can_replay(channel):
            replayed[place] = replay_channel(channel).observed
        if store:
            _put_cell(study, store, arrays, cell, channel)
    variables = {
        "entry_gap": _variable(study.axes, mean_gap, "mean gap of the law", 1, study.seconds),
        "gap_power": _variable(study.axes, power, "a in P(gap < g) = (g/g0)^a for small g"),
        "gap_scale": _variable(study.axes, scale, "g0 in the same law", 1, study.seconds),
    }
    for observable in arrays.values():
        variables |= observable.variables(study)
    if study.densities and {"simulation", AUTO} & set(study.methods):
        tau = coordinates["tau"]
        bins = np.reshape([study.bins(one) for one in study.values_of("tau")], (*tau.shape, -1, 2))
        variables |= labels.bin_variables((*map(str, tau.dims), "t"), bins, study.seconds)
    if study.measured and not study.find:
        variables |= _replay_variables(study, replayed, mean_gap, arrays.get("mean_time"))
    if store and study.trajectory and (channel := study.channel(next(study.cells()))):
        variables |= _trajectory_variable(study, channel)
    origin = origin_of_values(store.served) | {"code_version": store.version} if store else {}
    return xr.Dataset(variables, coordinates, _attributes(study) | origin)


def _put_cell(
    study: Study, store: Store, arrays: dict[str, _Arrays], cell: Cell, channel: Channel
) -> None:
    requests = study.requests(channel)
    for index, method in enumerate(study.methods):
        place = (index, *place_of(cell))
        if study.find:
            arrays[study.find].put(place, store.size(*study.size_question(method, cell, channel)))
        for request in requests:
            for name, (taken, found) in store.answer(method, request).items():
                if not found.algorithms and taken != AUTO:
                    # It is trivial, or was stored by a release that did not record them.
                    found = dispatch.named(taken, request, {name: found})[name]
                own = arrays[name]
                own.put(place, Answer(taken, found))
                if study.measured and (ends := _interval(store, method, request, name, found)):
                    own.put_pair(own.interval, place, ends)
                is_binned = name in study.densities and study.averages_bins(method)
                if is_binned and (mean := _bin_mean(study, store, method, request, name)):
                    own.put_pair(own.bin_mean, place, (mean.value, mean.error))


def _interval(
    store: Store, method: str, request: Request, name: str, found: Estimate
) -> Iterable[Array] | None:
    ends = [store.derived(method, request, name, end) for end in INTERVAL]
    if ends[0] and ends[1]:
        return ends[0].value, ends[1].value
    if found.has_value and (resampling := resampling_request(request)):
        return interval_about(name, found, store.answer(RESAMPLING, resampling)[name].estimate)
    return None


def _bin_mean(
    study: Study, store: Store, method: str, request: Request, name: str
) -> Estimate | None:
    """A computed density averaged over the bins, from its integral at their edges."""
    if merged := store.derived(method, request, name, BIN_MEAN):
        return merged
    integral = OBSERVABLES[name].integral
    (at_edges,) = (r for r in study.edge_requests(request.channel) if integral in r.observables)
    taken, found = store.answer(method, at_edges)[str(integral)]
    if found.status != Status.OK or METHODS[taken].sampled:
        return None
    bins = study.bins(request.channel.tau)
    start, end = np.searchsorted(at_edges.t, bins).T
    width = np.diff(bins).reshape(-1, *[1] * (found.value.ndim - 1))
    value, error = found.value[end] - found.value[start], found.error[end] + found.error[start]
    return Estimate.of(value / width, error / width)


def _coordinates(study: Study) -> dict[str, xr.Variable]:
    found = {"method": labels.coordinate("method", list(study.methods), study.seconds)}
    for name in (*study.axes, *study.derived):
        values = [math.nan if value is None else value for value in study.values_of(name)]
        note, dims = study.notes.get(name, {}), study.dims_of(name)
        if name in PARAMETERS:
            flat = labels.coordinate(name, values, study.seconds)
        elif name == CASE:
            flat = xr.Variable(
                name, np.array(values, np.int32), {"long_name": "number of the case"}
            )
        elif name in GOALS:
            described = labels.described(
                GOALS[name].long_name, GOALS[name].time_power, study.seconds
            )
            flat = xr.Variable(name, values, described)
        else:
            power = None if isinstance(values[0], str) else note["power"]
            flat = xr.Variable(name, values, labels.described(name, power, study.seconds))
        attributes = flat.attrs | ({"formula": note["formula"]} if "formula" in note else {})
        shape = [len(study.axes[dim]) for dim in dims]
        found[name] = xr.Variable(dims, flat.values.reshape(shape), attributes)
    for dim, axis in study.extra_axes.items():
        if any(dim in dims for dims in study.results.values()):
            found[dim] = labels.coordinate(dim, list(axis), study.seconds)
    # xarray's `sel` has a keyword `method` of its own, so that dim needs a second name.
    found["solver"] = found["method"].copy()
    return found | ({"entry_count": found["n"].copy()} if "n" in found else {})


def _replay_variables(
    study: Study, replayed: Array, mean_gap: Array, mean_time: _Arrays | None
) -> dict[str, xr.Variable]:
    assert study.measured is not None
    what = "blockages in the measured sequence, with the channel emptied after each"
    found = {"replay_observed": _variable(study.axes, replayed, what)}
    if mean_time:
        with np.errstate(invalid="ignore"):
            predicted = study.measured.count * mean_gap / mean_time.value
        what = "blockages that the model predicts in as many gaps"
        found["replay_predicted"] = _variable(mean_time.grid, predicted, what)
    return found


def _trajectory_variable(study: Study, channel: Channel) -> dict[str, xr.Variable]:
    times = last_entries(channel, study.sampling.seed, channel.N + _TRAJECTORY_ENTRIES)
    what = "last entry times of one run at the first point; NaN if it was too long to follow"
    whole = len(times) < channel.N + _TRAJECTORY_ENTRIES
    attributes = labels.described(what, 1, study.seconds) | {"whole_run": str(whole).lower()}
    return {"entry_time": xr.Variable("particle", times if len(times) else [math.nan], attributes)}


def _attributes(study: Study) -> dict[str, object]:
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    return {
        "Conventions": "CF-1.11",
        **study.attributes,
        **labels.fixed_attributes(study.fixed, study.seconds),
        "source": f"blockage {__version__}",
        "history": f"{now} collected by blockage {__version__}",
        "comment": _model_in_words(study),
        "study": study.name,
        "format_version": np.int32(FORMAT_VERSION),
        "seed": str(study.sampling.seed),
        "normalise": str(study.normalise).lower(),
        "time_unit": labels.time_unit(study.seconds),
        **provenance(study),
    }


def _model_in_words(study: Study) -> str:
    """The model behind the dataset, with one sentence for each feature that some point has."""
    channels = [channel for cell in study.cells(corners=True) if (channel := study.channel(cell))]
    changed = {name for channel in channels for name in channel.changed}
    stay = "a random time with mean tau" if "transit" in changed else "a time tau"
    sentences = [f"Particles arrive at a channel after independent gaps and each stays {stay}."]
    rules = dict.fromkeys(
        "reopen" if channel.reopens else channel.when_full for channel in channels
    )
    for rule in rules:
        where, what = _WHEN_FULL[rule]
        sentences.append(
            f"Where {where}, {what}." if len(rules) > 1 else f"{what[0].upper()}{what[1:]}."
        )
    return " ".join([*sentences, *(text for name, text in _FEATURES.items() if name in changed)])


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    encoding: dict = {name: {"zlib": True, "complevel": 4} for name in dataset.data_vars}
    for name in results_of(dataset):
        # Otherwise the cells that an outer join adds would be saved as 0, which means "ok".
        encoding[f"{name}_status"] |= {"dtype": "int8", "_FillValue": -1}
    for dim, axis in dataset.coords.items():
        encoding[dim] = {"dtype": "S1"} if axis.dtype.kind in "UO" else {"_FillValue": None}
    with replacing(path) as temporary:
        dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)


def check_figures_of(study: Study) -> None:
    """Raise if a study's own figures cannot be drawn. This needs none of its values."""
    from blockage.figures import check_figures

    try:
        check_figures(collect(study, None))
    except InputError as error:
        raise InputError(f"study {shown(study.name)}: {error}") from None
