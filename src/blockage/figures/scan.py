"""The figure of a scan: how full a record got, what each limit would refuse, and whom."""

import datetime
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockage.figures.style import GREY, SETTINGS, StyledFigure, colours, literal
from blockage.model.floats import Array
from blockage.model.quantities import readable_unit

_BLUE, _RED = colours(2)
_LONGEST_NAME = 24
_TRENDS = {"steady": "no trend", "growth": "growing", "step": "stepped up", "fall": "fallen"}


class Picture(NamedTuple):
    """Times count from the first event. With groups, the count inside is the fullest group's."""

    edges: Array
    most_inside: Array  # between each two edges, if nobody is refused
    fullest: tuple[float, float]  # when, and how many
    trend: tuple[Array, Array, str] | None  # times, counts with a forecast last, and their kind
    start: datetime.datetime | None
    seconds: bool
    tau: float | None
    is_weighted: bool
    events: int
    allowed: int | None
    refused: int | None
    limits: Array
    refused_shares: Array
    groups: list[tuple[str, float, int]]  # name; refused, or fullest if none is; events

    def figure(self) -> Figure:
        with matplotlib.rc_context(SETTINGS):
            figure = StyledFigure((9, 6.6))
            axes = figure.subplot_mosaic("II;SG" if self.groups else "I;S")
            figure.suptitle(_headline(self), fontsize=14, fontweight="bold")
            _draw_inside(axes["I"], self)
            _draw_shares(axes["S"], self)
            if self.groups:
                _draw_groups(axes["G"], self)
        return figure


def _count(value: float) -> str:
    return f"{value:,.10g}"


def _percent(share: float, _: Any = None) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def _within(picture: Picture) -> str:
    if picture.tau is None:
        return "at once"
    unit, factor = readable_unit(picture.tau, int(picture.seconds))
    return f"within {picture.tau * factor:g} {unit}".strip()


def _headline(picture: Picture) -> str:
    events, refused, within = f"{picture.events:,} events", picture.refused, _within(picture)
    if refused is None:
        in_one = " in one group" if picture.groups else ""
        return f"{events}, and at most {_count(picture.fullest[1])} {within}{in_one}"
    limit = f"{picture.allowed:,} {within}{' for each group' if picture.groups else ''}"
    share = _percent(refused / picture.events)
    return f"Allowing {limit} refuses {refused:,} of {events} ({share})"


def _draw_inside(ax: Axes, picture: Picture) -> None:
    (when, fullest), start = picture.fullest, picture.start
    if start:
        origin, factor = dates.date2num(start), 1 / 86400
        locator = dates.AutoDateLocator()
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        ax.set_xlabel("time (UTC)" if start.tzinfo else "time")
        moment = f"{start + datetime.timedelta(seconds=when):%Y-%m-%d %H:%M:%S}"
    else:
        origin, (unit, factor) = 0, readable_unit(picture.edges[-1], int(picture.seconds))
        ax.set_xlabel("time since the first event" + (f" ({unit})" if unit else ""))
        moment = f"{when * factor:.6g} {unit}".strip()
    edges, most = origin + picture.edges * factor, picture.most_inside
    ax.stairs(most, edges, fill=True, color=_BLUE, alpha=0.75, linewidth=0)
    label = f"fullest: {_count(fullest)}, at {moment}"
    ax.plot(origin + when * factor, fullest, "v", color="black", clip_on=False, label=label)
    if allowed := picture.allowed:
        over = np.maximum(most, allowed)
        ax.stairs(over, edges, baseline=allowed, fill=True, color=_RED, linewidth=0)
        ax.axhline(allowed, color=_RED, linestyle="--", label=f"limit: {allowed:,} allowed")
    last, top = edges[-1], max(fullest, allowed or 1)
    if picture.trend:
        times, counts, kind = picture.trend
        times = origin + times * factor
        ax.plot(times[:-1], counts[:-1], color="black", label=f"busy level: {_TRENDS[kind]}")
        if kind in ("growth", "step"):
            ax.plot(times[-2:], counts[-2:], ":", color="black", label="forecast")
            last, top = times[-1], max(top, counts[-1])
    ax.set(xlim=(edges[0], last), ylim=(0, 1.35 * top))
    what = "weight" if picture.is_weighted else "events"
    ax.set_ylabel(f"{what} {_within(picture)}" + (",\nfullest group" if picture.groups else ""))
    _count_along(ax.yaxis)
    ax.legend(loc="upper left", ncols=2)


def _count_along(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: _count(value))


def _draw_shares(ax: Axes, picture: Picture) -> None:
    refusing = picture.refused_shares > 0
    ax.plot(picture.limits[refusing], picture.refused_shares[refusing], ".-", color=_BLUE)
    enough = np.ceil(picture.fullest[1])
    ax.axvline(enough, color=GREY, linestyle=":", label=f"none refused from {_count(enough)}")
    if picture.allowed and picture.refused:
        share = picture.refused / picture.events
        label = f"{picture.allowed:,} allowed: {_percent(share)}"
        ax.plot(picture.allowed, share, "o", color=_RED, markersize=8, label=label)
    lowest = min(0.5 / picture.events, 0.009)
    ax.set(yscale="log", ylim=(lowest, 1.5), xlim=(0, 1.05 * enough + 0.5))
    ax.set(xlabel=f"limit: allowed {_within(picture)}", ylabel="share of events refused")
    ax.yaxis.set(major_formatter=_percent, minor_formatter=ticker.NullFormatter())
    _count_along(ax.xaxis)
    ax.grid(axis="y", alpha=0.3)
    ax.legend(loc="lower left")


def _draw_groups(ax: Axes, picture: Picture) -> None:
    names, values, _ = zip(*picture.groups, strict=True)
    bars = ax.barh(range(len(names)), values, color=_RED if picture.refused else _BLUE)
    shares = [f"{v:,} ({_percent(v / n)} of its own)" for _, v, n in picture.groups]
    texts = shares if picture.refused else list(map(_count, values))
    ax.bar_label(bars, texts, padding=3, fontsize=9)
    ax.set_yticks(range(len(names)), list(map(_short_name, names)), fontsize=10)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(max(len(names), 4) - 0.4, -0.6)
    ax.set_xlim(0, (1.9 if picture.refused else 1.2) * max(*values, 1))
    ax.set_xlabel("events refused" if picture.refused else f"most {_within(picture)}")
    _count_along(ax.xaxis)


def _short_name(name: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in name) or "(none)"
    return literal(text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…")
