"""How figures look."""

import io
import string
from typing import Any

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
_PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "osD^v<>P"
DASHES: list[Any] = ["-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5))]
GREY = "#555555"
WIDTH, HEIGHT = 6.4, 4.0  # of a figure with one panel, in inches
WIDTHS = {"column": 3.4, "page": 7.0}
_NOTEBOOK_DPI = 110
SETTINGS: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.dpi": 200,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "font.size": 12,
    "axes.titlesize": 11,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
}


class StyledFigure(Figure):
    """A figure that applies our style each time it is drawn, which is when ticks are made."""

    def __init__(self, size: tuple[float, float] = (WIDTH, HEIGHT), settings: Any = None) -> None:
        self.settings = settings or SETTINGS
        super().__init__(figsize=size, layout="constrained")

    def draw(self, renderer: RendererBase) -> None:
        with matplotlib.rc_context(self.settings):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(self.settings):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain Figure only once pyplot has chosen a backend."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_NOTEBOOK_DPI)
        return image.getvalue()


def settings_for(width: float | None) -> Any:
    """The matplotlib settings. With a given width, text gets a journal's print size."""
    if width is None:
        return SETTINGS
    size = 8 if width < 5 else 9
    sizes = {"font.size": size, "axes.titlesize": size - 1, "legend.fontsize": size - 1}
    lines = {"lines.linewidth": 1.0, "lines.markersize": 4, "axes.linewidth": 0.6}
    return SETTINGS | sizes | lines | {"savefig.dpi": 300}


def add_letters(panels: list[Any]) -> None:
    if len(panels) > 1:
        for letter, axes in zip(string.ascii_lowercase, panels, strict=False):
            axes.set_title(f"({letter})", loc="left", fontweight="bold")


def colours(count: int) -> list[Any]:
    if count <= len(_PALETTE):
        return _PALETTE[:count]
    return [matplotlib.colormaps["viridis"](0.9 * i / (count - 1)) for i in range(count)]


def legend_line(**look: Any) -> Line2D:
    look.setdefault("color", GREY)
    return Line2D([], [], **look)
