"""A dataset as tables."""

from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from blockage.files import replacing
from blockage.model.observables import NAMES, OBSERVABLES
from blockage.study.outputs.grid import axes_of

_VALUES, _INTERVALS = ("", "_error", "_status", "_method"), ("_low", "_high")
# The exponent is fitted over this factor in load, from the lowest load with a value.
_FIT_SPAN = 4


def _words(flags: xr.DataArray) -> xr.DataArray:
    meanings = np.array(flags.attrs["flag_meanings"].split(), object)
    return flags.copy(data=meanings[flags.values.astype(int)])


def write_tidy_table(dataset: xr.Dataset, path: Path, legend: Path | None = None) -> list[Path]:
    """Write the table, a legend of its columns, and if needed a copy for SQL. Return the files.

    Scalars have a row for each point of the grid. Curves and tables have rows of their own, in
    which the columns t, n or m are filled.
    """
    columns = _columns(dataset)
    legend, for_sql = legend or path.with_suffix(".columns.csv"), path.with_suffix(".sql.csv")
    _write_rows(dataset, columns, path)
    write_frame(_legend(dataset, columns), legend)
    if "n" not in columns:
        for_sql.unlink(missing_ok=True)
        return [path, legend]
    # SQL ignores case, so it cannot have both columns n and N. entry_count repeats n.
    _write_rows(dataset, [column for column in columns if column != "n"], for_sql)
    return [path, legend, for_sql]


def _blocks(dataset: xr.Dataset, suffixes: tuple[str, ...]) -> dict[tuple[str, ...], list[str]]:
    """The observables' variables with these suffixes, by their dims beyond the grid."""
    blocks: dict[tuple[str, ...], list[str]] = {}
    for name in NAMES:
        if own := [name + suffix for suffix in suffixes if name + suffix in dataset]:
            blocks.setdefault(OBSERVABLES[name].dims, []).extend(own)
    return blocks


def _columns(dataset: xr.Dataset) -> list[str]:
    """Users' programs may read columns by position, so new columns must go last."""
    columns = ["method", *axes_of(dataset), *(dim for dim in "tnm" if dim in dataset.dims)]
    columns += chain(*_blocks(dataset, _VALUES).values())
    columns += ["entry_count", "time_unit"] if "n" in dataset.dims else ["time_unit"]
    return [*columns, *chain(*_blocks(dataset, _INTERVALS).values())]


def _write_rows(dataset: xr.Dataset, columns: list[str], path: Path) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for dims, names in _blocks(dataset, _VALUES + _INTERVALS).items():
            # A slice at a time keeps the frame small.
            for method, N in np.ndindex(dataset.sizes["method"], dataset.sizes["N"]):
                part = dataset[names].isel(method=[method], N=[N])
                part = part.map(lambda v: _words(v) if "flag_meanings" in v.attrs else v)
                frame = part.to_dataframe(["method", *axes_of(dataset), *dims]).reset_index()
                frame["time_unit"] = "s" if dataset.time_unit == "s" else None
                frame.reindex(columns=columns).to_csv(
                    file, header=False, index=False, lineterminator="\n"
                )


def _legend(dataset: xr.Dataset, columns: list[str]) -> pd.DataFrame:
    own = {"long_name": "s if times are in seconds and rates per second; empty for plain numbers"}
    described = [dataset[name].attrs if name in dataset.variables else own for name in columns]
    return pd.DataFrame(
        {
            "column": columns,
            "unit": [attributes.get("units") for attributes in described],
            "meaning": [attributes["long_name"] for attributes in described],
        }
    )


def fitted_exponents(dataset: xr.Dataset) -> pd.DataFrame:
    """The power k in ⟨t⟩/τ ∝ (λτ)^−k at the low end of each curve."""
    rows = []
    curves = ["method", *(dim for dim in axes_of(dataset) if dim not in ("rate", "tau"))]
    columns = [*curves, "exponent", "exponent_error", "load_from", "load_to", "points"]
    if "mean_time" not in dataset:
        return pd.DataFrame(columns=columns)
    load = (dataset.rate * dataset.tau).values.ravel()
    times, errors = (
        (dataset[name] / dataset.tau).transpose(*curves, "rate", "tau").values
        for name in ("mean_time", "mean_time_error")
    )
    for place in np.ndindex(*times.shape[:-2]):
        time, error = times[place].ravel(), errors[place].ravel()
        known = np.isfinite(time) & np.isfinite(error)
        if len(loads := np.unique(load[known])) < 2:
            continue
        known &= load <= max(_FIT_SPAN * loads[0], loads[1])
        x, y = np.log(load[known]), np.log(time[known])
        slope_weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
        slope = slope_weights @ y
        noise = np.linalg.norm(slope_weights * error[known] / time[known])
        # The curve is a power law only as the load tends to 0, so its curvature counts as error.
        bend = np.linalg.norm(slope_weights) * np.linalg.norm(y - y.mean() - slope * (x - x.mean()))
        curve = [dataset[dim].values[index] for dim, index in zip(curves, place, strict=True)]
        rows.append([*curve, -slope, max(noise, bend), loads[0], load[known].max(), known.sum()])
    return pd.DataFrame(rows, columns=columns)


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    with replacing(path) as temporary:
        frame.to_csv(temporary, index=False, lineterminator="\n")
