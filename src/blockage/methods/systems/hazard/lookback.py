"""How far back a past must be followed, and what it costs in accuracy to stop there.

Both are estimated for a steady channel at the highest load and rate, whose memory is the longest.
"""

import math
from dataclasses import dataclass

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array
from blockage.numerics.poisson import log_poisson_at, log_poisson_from

_STEPS_PER_DECADE = 24
_LONGEST_LAG = 1e14
# The expected number of times full within the window, above which 1/P(never full) is too noisy.
_MOST_FULL = 0.5
# The count has mostly forgotten itself when this share of the particles is the same.
_FORGOTTEN = 0.1
# Following only some pasts far back adds at most 1/this to the relative variance of a past.
_ROULETTE_MARGIN = 4.0
# The same for following a past without the condition on the count only now and then.
_ROULETTE_MARGIN_UNCONDITIONED = 30.0
# Events that cost no more than setting a past up, and so are always followed.
_FREE_EVENTS = 20


@dataclass(frozen=True)
class Memory:
    lags: Array  # rising; the last is the window
    followed: Array  # the chance that a past is followed as far as each
    unconditioned: float  # the chance that an ordinary past is followed at all
    added_variance: float  # relative, from leaving these to chance
    model_error: float  # relative, in the hazard, from ignoring what is beyond the window
    escape: float  # roughly, the chance that a count of N − 1 was not N shortly before
    events: float  # roughly, in a past

    @property
    def window(self) -> float:
        return float(self.lags[-1])


def plan_memory(
    N: int, stays: GapLaw, load: float, rate: float, horizon: float, tolerance: float
) -> Memory:
    """The model error is infinite where the channel is full too often for any window."""
    load = max(load, 1e-200)
    escape = max(1 - load / N, N**-0.5 / 2)
    last = min(horizon, _LONGEST_LAG)
    first = min(last, 1 / (rate + N)) / 100
    lags = np.geomspace(first, last, int(_STEPS_PER_DECADE * math.log10(last / first)))
    widths = np.diff(lags, prepend=0)
    # Each step of the lag is judged at its start.
    same = np.minimum(rate / load * (1 - stays.capped_mean(lags - widths)), 1).clip(0)
    crossings = rate * _chance_of_same_count(N - 1, load, same)
    unconditioned = rate * _chance_of_same_count(N - 1, load, np.zeros(1))
    excess = np.abs(crossings - unconditioned) * widths
    hazard = rate * math.exp(log_poisson_at(N - 1, load)) * escape
    full_now = math.exp(log_poisson_from(N, load))

    # The far past acts through the particles that outlast the window, and through chains of
    # near-blockages, each within the memory of the next.
    span = lags[np.argmax(same <= _FORGOTTEN)] if same[-1] <= _FORGOTTEN else last
    chains = min(hazard * span + full_now, 1) ** np.maximum(lags / span, 1)
    errors = np.append(np.cumsum(excess[:0:-1])[::-1], 0) + chains
    errors[-1] = 0 if last == horizon else errors[-1]
    usable = int(np.sum(hazard * lags + full_now <= _MOST_FULL)) if load < N else 0
    steps = max(min(int(np.argmax(errors <= max(tolerance, errors[-1]))) + 1, usable), 1)
    lags, widths = lags[:steps], widths[:steps]

    density = np.maximum.accumulate(escape * crossings[:steps][::-1])[::-1]
    followed = _ROULETTE_MARGIN * np.sqrt(density) * (np.sqrt(density) @ widths)
    followed = np.minimum(np.maximum(followed, _FREE_EVENTS / np.maximum(rate * lags, 1)), 1)
    ordinary_variance = full_now + hazard * (widths / followed).sum()
    chance = min(max(_ROULETTE_MARGIN_UNCONDITIONED * ordinary_variance, 1e-100), 1)
    return Memory(
        lags=lags,
        followed=followed,
        unconditioned=chance,
        added_variance=density @ (widths / followed - widths)
        + ordinary_variance * (1 / chance - 1),
        model_error=float(errors[steps - 1]) if usable else math.inf,
        escape=escape,
        events=2 * escape * (1 + chance) * rate * float(followed @ widths),
    )


def _chance_of_same_count(count: int, load: float, same: Array) -> Array:
    """Given `count` inside, that there were as many when the share `same` of them was there too.

    That earlier count is a binomial plus a Poisson variable; this is its saddle-point value.
    """
    others = load * (1 - same)
    tilt = 2 * count / (others + np.sqrt(others**2 + 4 * load * same * count))
    weight = 1 - same + same * tilt
    exponent = count * np.log(weight / tilt) + others * (tilt - 1)
    variance = count * (same * tilt / weight) * ((1 - same) / weight) + others * tilt
    return np.asarray(np.exp(exponent) / np.sqrt(1 + math.tau * variance))
