"""The answers to one question, and their 95% confidence intervals if the gaps are measured."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from blockage.methods.auto import Answer
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request
from blockage.methods.core.table import METHODS
from blockage.methods.sampling.settings import Sampling
from blockage.model.distributions.empirical import Empirical
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES
from blockage.numerics.gap_statistics import from_scale, to_scale
from blockage.records.model_checks import Replay


class Interval(NamedTuple):
    """NaN where it is unknown."""

    low: Array
    high: Array


def resampling_request(request: Request) -> Request | None:
    """The request for the bootstrap, or None unless the gaps are measured."""
    law = request.channel.entries
    if not isinstance(law, Empirical):
        return None
    channel = replace(request.channel, entries=law.as_record())
    return replace(request, channel=channel, sampling=Sampling(request.sampling.seed))


def interval_about(name: str, found: Estimate, resampled: Estimate) -> Interval:
    """Centre the bootstrap's interval on a solver's value, and widen it by the solver's error."""
    value, top = found.value, 1 if OBSERVABLES[name].is_probability else math.inf
    if resampled.status != Status.OK:
        return Interval(value * math.nan, value * math.nan)
    ends = np.array([resampled.value, np.minimum(resampled.value + resampled.error, top)])
    own = 1.96 * found.error
    with np.errstate(invalid="ignore"):
        first, last = to_scale(name, ends)
        centre = to_scale(name, value)
        # A value may be within its error of 0 or of 1, but not of both.
        own_reach = np.fmin(
            *(np.abs(to_scale(name, value + step) - centre) for step in (own, -own))
        )
        reach = np.hypot((last - first) / 2, own_reach)
        moved = np.sort([from_scale(name, centre + step) for step in (-reach, reach)], axis=0)
        # The logarithmic scale is undefined at 0 and 1, so there the interval is taken as it is.
        plain = np.clip(
            [np.minimum(ends[0], value - own), np.maximum(ends[1], value + own)], 0, top
        )
        low, high = np.where(np.isfinite(centre + reach), moved, plain)
    return Interval(np.minimum(low, value), np.maximum(high, value))


@dataclass(frozen=True)
class Solution:
    """Answers by observable. Every array has its full shape, with times in the order asked."""

    answers: dict[str, Answer]
    t: Array
    bins: Array | None  # [t, 2], if a density was sampled
    # The rest is for measured gaps.
    intervals: dict[str, Interval] = field(default_factory=dict)
    replay: Replay | None = None
    data_warnings: tuple[str, ...] = ()

    @property
    def method(self) -> str:
        """The method of the first observable with a value. `auto` may use others for the rest."""
        answers = sorted(
            self.answers.values(), key=lambda answer: bool(np.isnan(answer.estimate.value).all())
        )
        return answers[0].method

    @property
    def entries(self) -> int | None:
        """The entries drawn, if anything was sampled. Observables of one family share theirs."""
        drawn: dict[tuple[str, str], int] = {}
        for name, (method, found) in self.answers.items():
            if METHODS[method].sampled:
                key = method, OBSERVABLES[name].family
                drawn[key] = max(drawn.get(key, 0), found.entries)
        return sum(drawn.values()) if drawn else None

    @property
    def warnings(self) -> list[str]:
        names: dict[tuple[str, str], list[str]] = {}
        for name, (method, found) in self.answers.items():
            if found.note:
                names.setdefault((method, found.note), []).append(name)
        own = [f"{', '.join(group)} by {method}: {text}" for (method, text), group in names.items()]
        return [*self.data_warnings, *own]
