"""Datasets in, figures out. Nothing here computes physics."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from blockage.figures import collapse, drawing, style, trajectory
from blockage.figures.observables import observable_figure
from blockage.figures.pages import pages_of
from blockage.files import replacing
from blockage.model.observables import NAMES


def study_figures(dataset: xr.Dataset) -> Iterator[tuple[str, Figure, str]]:
    """(file stem, figure, caption) for each figure of a study."""
    if "entry_time" in dataset:
        yield "trajectory", trajectory.trajectory_figure(dataset), trajectory.CAPTION
    for name in filter(dataset.__contains__, NAMES):
        for suffix, page in _numbered(list(pages_of(dataset, name))):
            yield name + suffix, observable_figure(dataset, page), drawing.caption(page)
    if "mean_time" in dataset and "exponential" in dataset.distribution.values:
        poisson = dataset.sel(distribution=["exponential"])
        figures = filter(None, map(collapse.collapse_figure, pages_of(poisson, "mean_time")))
        for suffix, figure in _numbered(list(figures)):
            yield "collapse" + suffix, figure, collapse.CAPTION


def _numbered(items: list) -> list:
    return [(f"_{i}" if len(items) > 1 else "", item) for i, item in enumerate(items, 1)]


def save_figures(dataset: xr.Dataset, folder: Path) -> dict[str, str]:
    """Write each figure as PNG and PDF, and return the captions by file stem."""
    captions = {}
    with matplotlib.rc_context(style.SETTINGS):
        for stem, figure, caption in study_figures(dataset):
            for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
                with replacing(folder / f"{stem}.{kind}") as temporary:
                    figure.savefig(temporary, format=kind, metadata=metadata)
            captions[stem] = caption
    return captions
