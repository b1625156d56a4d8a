"""The figure of a fit: the runs over the model, and the rival N beside it."""

from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from blockage.figures import style
from blockage.figures.panels import log_axis
from blockage.model.floats import Array
from blockage.model.quantities import readable_unit

_MODEL: Any = {"linestyle": "--", "color": "black", "linewidth": 0.9}


class Picture(NamedTuple):
    """`fit` is a `blockage.Fit`, and `runs` are the `Runs` that it was fitted to."""

    fit: Any
    runs: Any
    seconds: bool

    @matplotlib.rc_context(style.SETTINGS)
    def figure(self) -> Figure:
        fit, runs, seconds = self
        figure = style.StyledFigure((12, 4.2))
        left, tail, right = figure.subplots(1, 3)
        groups = [runs.groups() == number for number in range(runs.groups().max() + 1)]
        means = [_mean(runs.outcomes[own], runs.censored[own]) for own in groups]
        rates = np.geomspace(runs.rates.min() / 1.15, runs.rates.max() * 1.15, 25)
        per, to_per = style.rate_unit(rates[-1]) if seconds else ("", 1.0)
        unit, to_unit = readable_unit(np.nanmedian(means, axis=0)[0], seconds and runs.are_times)
        lowest, longest = 0.1, 1.0
        for own, (mean, error), colour in zip(
            groups, means, style.colours(len(groups)), strict=True
        ):
            least, middle, most = to_per * np.quantile(runs.rates[own], [0, 0.5, 1])
            label = rf"$\lambda$ = {least:.3g}{f' to {most:.3g}' * bool(most > least)} {per}"
            steps, observed = _kaplan_meier(runs.outcomes[own], runs.censored[own])
            smooth, model = self._survival(own)
            on_log_axis = np.maximum(steps, smooth[0]) * to_unit
            left.step(on_log_axis, observed, where="post", color=colour, label=label)
            left.plot(smooth * to_unit, model, **_MODEL)
            # Over the mean, an exponential tail is the same straight line at every rate.
            tail.step(steps / mean, observed, where="post", color=colour)
            tail.plot(smooth / mean, model, **_MODEL)
            right.errorbar(middle, mean * to_unit, error * to_unit, fmt="o", color=colour, zorder=3)
            lowest, longest = min(lowest, *observed[observed > 0]), max(longest, steps[-1] / mean)
        left.plot([], [], label="model", **_MODEL)
        for N, tau, _ in fit.candidates:
            if N in (min(fit.N_low, fit.N - 1), fit.N, max(fit.N_high, fit.N + 1)):
                look = "-" if N == fit.N else ":" if N < fit.N else "-."
                label = f"$N={N}$" + (", the best fit" if N == fit.N else r", at its best $\tau$")
                curve = [to_unit * runs.mean(N, tau, rate) for rate in rates]
                colour = "black" if N == fit.N else style.GREY
                right.plot(rates * to_per, curve, look, color=colour, label=label)

        x, y, of_mean = "exits $m$", "share with more than $m$ exits", "mean exits before a clog"
        if runs.are_times:
            in_unit = f" ({unit})" if unit else ""
            x, y, of_mean = (
                f"time $t${in_unit}",
                "share of runs still open",
                f"mean clogging time{in_unit}",
            )
        left.set(xscale="log", ylim=(0, 1.03), xlabel=x, ylabel=y)
        tail.set(yscale="log", xlim=(0, 1.1 * longest), ylim=(lowest / 2, 1.1), ylabel=y)
        tail.set_xlabel(f"{'$t$' if runs.are_times else '$m$'} over its mean at that rate")
        right.set(xlabel=r"rate $\lambda$" + (f" ({per})" if per else ""), ylabel=of_mean)
        log_axis(right, "x")
        log_axis(right, "y")
        style.add_letters([left, tail, right])
        right.legend(loc="upper right")
        figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        unit, factor = readable_unit(fit.tau, int(seconds))
        title = rf"$N={fit.N}$,  $\tau$ = {fit.tau * factor:.3g} {unit}"
        if fit.N_low < fit.N_high:
            title = f"$N$ is {fit.N_low} to {fit.N_high} (95%).  Best fit:  {title}"
        figure.suptitle(title, fontsize=12)
        return figure

    def _survival(self, own: Array) -> tuple[Array, Array]:
        """The best model's survival curve, over the outcomes and rates of the runs in `own`."""
        fit, runs, outcomes = self.fit, self.runs, self.runs.outcomes[own]
        least = outcomes[outcomes > 0].min() if outcomes.any() else 1
        start = least / 2 if runs.are_times else min(least / 2, 0.5)
        smooth = np.geomspace(start, 2 * max(outcomes.max(), least), 200)
        rates = np.quantile(runs.rates[own], [0.1, 0.3, 0.5, 0.7, 0.9])
        return smooth, np.mean([runs.survival(fit.N, fit.tau, r, smooth) for r in rates], axis=0)


def _kaplan_meier(outcomes: Array, censored: Array) -> tuple[Array, Array]:
    """0 and each outcome at which a run clogged, and the estimated survival from there on."""
    steps, counts = np.unique(outcomes[~censored], return_counts=True)
    at_risk = len(outcomes) - np.searchsorted(np.sort(outcomes), steps)
    return np.append(0, steps), np.append(1, np.cumprod(1 - counts / at_risk))


def _mean(outcomes: Array, censored: Array) -> tuple[float, float]:
    """With its standard error. If runs were stopped, both assume an exponential law."""
    clogs = np.sum(~censored) or np.nan
    mean = outcomes.sum() / clogs
    return mean, (mean if censored.any() else outcomes.std()) / np.sqrt(clogs)
