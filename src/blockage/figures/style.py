"""How figures look and read: colours, fonts, and the text of axes and legends."""

import io
import math
import string
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS
from blockage.model.quantities import readable_unit

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
_PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "osD"
DASHES: list[Any] = ["-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5))]
GREY = "#555555"
# Viridis without its darkest part, on which black contours and their labels could not be read.
MAP_COLOURS = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0.35, 1, 256)))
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
    "axes.titley": 1.0,  # or matplotlib measures every tick label to place the title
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
        # Mathematics is slow to set, so a linear axis gets it only for a factor such as ×10⁶.
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)):
            if isinstance(ticks := axis.get_major_formatter(), ScalarFormatter):
                ticks.set_useMathText(not 1e-4 <= np.abs(axis.get_view_interval()).max() < 1e6)
        with matplotlib.rc_context(self.settings):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(self.settings):
            super().savefig(*arguments, **options)

    def fix_layout(self) -> None:
        """Lay it out once and for all. Otherwise each file costs a layout and a trial drawing."""
        FigureCanvasAgg(self)
        self.set_dpi(self.settings["savefig.dpi"])
        with matplotlib.rc_context(self.settings):
            ConstrainedLayoutEngine().execute(self)
            self.set_layout_engine(None)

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


class Term(NamedTuple):
    """How a quantity is written, and the power of time in its unit."""

    words: str
    symbol: str = ""  # TeX
    time_power: int = 0


# The coordinates that the built-in figures add.
LOAD, LOAD_PER_PLACE = "λτ", "λτ/N"
_TERMS = {p.name: Term(p.long_name, p.symbol, p.time_power or 0) for p in PARAMETERS.values()} | {
    "N": Term("blocking count", "N"),
    "rate": Term("rate", r"\lambda", -1),
    "t": Term("time", "t", 1),
    "n": Term("entries", "n"),
    "m": Term("exits", "m"),
    "at": Term("time horizon", "t", 1),
    "risk": Term("risk"),
    "refused": Term("refused share"),
    LOAD: Term("load", r"\lambda\tau"),
    LOAD_PER_PLACE: Term("load per place", r"\rho=\lambda\tau/N"),
}
_VARIABLES = {
    "collapse": Term(r"$\langle t\rangle$ over its scaling law"),
    "rate_function": Term("", r"\ln(\langle t\rangle/\tau)\,/\,N"),
    # What a study's `size` finds.
    "N": Term("least safe blocking count", "N"),
    "rate": Term("highest safe rate", r"\lambda", -1),
    "tau": Term("longest safe stay", r"\tau", 1),
    "channels": Term("channels needed", "M"),
    "t": Term("time to reach the risk", "t", 1),
}
# Shorter names for the observables whose long names would not fit on the y axis.
_OBSERVABLE_WORDS = {
    "mean_time": "mean blocking time",
    "log10_mean_time": "",
    "std_time": "spread of the blocking time",
    "mean_exits": "exits before blockage",
    "exited": "exits",
    "entered_open": "open after $n$ entries",
    "exited_blocked": "blocked after $m$ exits",
}
_METHODS = {
    "rare_event": "rare event",
    "kernel_lower": "lower kernel",
    "kernel_upper": "upper kernel",
    "erlang_lower": "Erlang bound",
    "asymptotic": "asymptote",
    "auto": "computed",
}
_LAWS = {"exponential": "Poisson", "weibull": "Weibull", "pareto": "Pareto"}
# These symbols are not the paper's, so a legend says what they are.
_KEY_WORDS = {"reopen_after": "closed for", "channels": "channels", "sources": "sources"}
_KEY_WORDS |= {"counter_rate": "counter rate", "at": "by"}
_GREEK = {"beta", "gamma", "delta", "epsilon", "eta", "theta", "kappa", "mu", "nu", "xi", "rho"}
_GREEK |= {"sigma", "phi", "chi", "psi", "omega"}
_DIGITS = range(4, 18)


def literal(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def method_label(method: str) -> str:
    return _METHODS.get(method, literal(method))


def term_of(name: str, attributes: Mapping[Any, Any]) -> Term:
    """Of a coordinate. A name of the user's own is written as it is, or as its Greek letter."""
    if name in _TERMS:
        return _TERMS[name]
    power = {"s": 1, "s-1": -1}.get(attributes.get("units", ""), 0)
    return Term("", f"\\{name}", power) if name in _GREEK else Term(literal(name), "", power)


def term_of_variable(name: str, attributes: Mapping[Any, Any]) -> Term:
    if known := OBSERVABLES.get(name):
        words = _OBSERVABLE_WORDS.get(name, name.replace("_", " "))
        return Term(words, known.symbol, known.time_power)
    if name in _VARIABLES:
        return _VARIABLES[name]
    # Arithmetic in xarray keeps the attributes of its operands, which then describe another thing.
    if "ancillary_variables" in attributes:
        return Term(literal(name))
    unit = "" if attributes.get("units", "1") == "1" else f" ({attributes['units']})"
    return Term(literal(f"{attributes.get('long_name', name)}{unit}"))


def digits_for(values: list[Any]) -> int:
    """The significant digits that tell these values apart."""
    numbers = {value for value in values if isinstance(value, float) and not math.isnan(value)}
    enough = (d for d in _DIGITS if len({f"{n:.{d}g}" for n in numbers}) == len(numbers))
    return next(enough, _DIGITS[0])


def in_tex(value: Any, digits: int = _DIGITS[0]) -> str:
    if math.isinf(value):
        return r"\infty"
    if isinstance(value, int):
        return str(value)
    mantissa, _, power = f"{value:.{digits}g}".partition("e")
    if not power:
        return mantissa
    return ("" if mantissa == "1" else rf"{mantissa}\times ") + f"10^{{{int(power)}}}"


def setting(name: str, term: Term, value: Any, seconds: bool, digits: int = _DIGITS[0]) -> str:
    """One value of a coordinate, as in a legend."""
    if name == "distribution":
        return _LAWS.get(value, literal(value))
    if name == "name":
        return literal(value)
    if not isinstance(value, Real):
        word = literal(value).replace("_", " ") if name in PARAMETERS else literal(value)
        return f"${term.symbol}$: {word}" if term.symbol else f"{term.words} = {word}"
    unit = ""
    if seconds and term.time_power and math.isfinite(value):
        number = float(value)
        unit, factor = readable_unit(number, 1) if term.time_power > 0 else rate_unit(number)
        value = number * factor
    if not term.symbol:
        return f"{term.words} = ${in_tex(value, digits)}$ {unit}".strip()
    return f"{_KEY_WORDS.get(name, '')} ${term.symbol}={in_tex(value, digits)}$ {unit}".strip()


def rate_unit(rate: float) -> tuple[str, float]:
    """A name, and the factor that converts to it."""
    for name, hertz in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if rate >= hertz:
            return name, 1 / hertz
    return readable_unit(rate, -1)


def axis_label(term: Term, in_taus: bool, unit: str | None) -> str:
    words, symbol, power = term
    if power and in_taus:
        if symbol == r"\lambda":
            return rf"{words.replace('rate', 'load')} $\lambda\tau$"
        symbol = rf"{symbol}/\tau" if power == 1 else rf"\tau\,{symbol}"
    text = f"{words} ${symbol}$".strip() if symbol else words
    if power and unit and not in_taus:
        return f"{text} (/s)" if (power, unit) == (-1, "s") else f"{text} ({unit})"
    return text
