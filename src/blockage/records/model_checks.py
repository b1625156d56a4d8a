"""Whether the model fits a record: tests that its gaps are independent, and a replay of them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from blockage.model.channel import Channel
from blockage.model.distributions.empirical import Empirical
from blockage.model.floats import Array
from blockage.numerics.gap_statistics import effective_gap_count, rank_scores
from blockage.records.occupancy import blockage_starts, window_counts

_HANDFUL = 10  # an answer that rests on fewer gaps gets a warning
# A threshold in standard deviations, which chance alone exceeds once in 2,000 files.
_SIGNIFICANT_SIGMAS = 3.5
# The significance level of each test. About ten are made, so under 1% of sound records fail any.
_UNLIKELY = 3e-4
# A departure matters if it changes the variance of the count inside by this share.
_MATTERS = 0.01
_SHORTEST_PART, _MOST_GAPS = 8, 20_000
# A count contradicts the model if it is off by this factor and its p-value is below this.
_FACTOR, _CHANCE = 1.3, 1e-3


def data_warnings(channel: Channel) -> list[str]:
    """Warnings about a channel fed by measured gaps."""
    if not isinstance(law := channel.entries, Empirical):
        return []
    return [*order_warnings(law, channel.tau), *filter(None, [scarcity_warning(channel)])]


def order_warnings(law: Empirical, tau: float) -> list[str]:
    if law.is_sorted:
        return ["the gaps are sorted, so their independence cannot be checked"]
    if found := list(misfits(law, tau)):
        found[-1] += ". `blockage size --data` and `blockage scan` answer from the record itself"
    return found


def misfits(law: Empirical, tau: float) -> tuple[str, ...]:
    """The ways in which the order of the gaps contradicts the model, for stays of about `tau`."""
    return _misfits(law, law.sequence_digest, tau)


@lru_cache(maxsize=8)
def _misfits(law: Empirical, sequence_digest: str, tau: float) -> tuple[str, ...]:
    if law.is_sorted or law.count < 12 or law.smallest == law.largest:
        return ()
    ranks, correlated = rank_scores(law.sequence), None
    lag_one = float(ranks[1:] @ ranks[:-1] / len(ranks))
    if abs(lag_one) > max(0.1, _SIGNIFICANT_SIGMAS / math.sqrt(len(ranks))):
        correlated = f"successive gaps are correlated (rank correlation {lag_one:+.2f}), "
        correlated += "but the model takes them to be independent"
    changing = _changing_rate(law.sequence, ranks, tau / law.mean)
    return tuple(filter(None, [correlated, changing, _bursts(law, tau)]))


def _changing_rate(gaps: Array, ranks: Array, load: float) -> str | None:
    """Kruskal–Wallis tests on ever shorter parts, since a cycle shows only at its own scale."""
    from scipy.special import chdtr, chdtrc

    parts = 3
    while (size := len(gaps) // parts) >= _SHORTEST_PART:
        sums = ranks[: parts * size].reshape(parts, size).sum(axis=1)
        statistic = float(parts * sums.var() / size)
        excess = statistic / (parts - 1) - 1
        if abs(excess) > 0.15 and abs(excess) * min(1, load / size) > _MATTERS:
            if chdtrc(parts - 1, statistic) < _UNLIKELY:
                means = gaps[: parts * size].reshape(parts, size).mean(axis=1)
                return (
                    f"the rate drifts or cycles (the mean gap goes from {means.min():.3g} to "
                    f"{means.max():.3g} between {parts:,} parts of the record), but the model "
                    "takes it to be steady"
                )
            if chdtr(parts - 1, statistic) < _UNLIKELY:
                return (
                    "the rate is steadier than independent gaps would make it, as behind a timer "
                    "or with rounded times, so the model overstates blockage"
                )
        parts *= 3
    return None


def _bursts(law: Empirical, tau: float) -> str | None:
    """Whether the fullest windows are too many, or too full, to have come by chance."""
    from scipy.special import pdtrc

    counts = window_counts(law.sequence, tau)
    ordered = np.sort(law.sequence)[:: 1 + law.count // _MOST_GAPS] / tau
    fullest = int(counts.max())
    for N in sorted({fullest, *np.quantile(counts, [0.9999, 0.999]).astype(int).tolist()})[::-1]:
        observed = len(blockage_starts(counts, N))
        expected = law.count * _chance_within_one(ordered, N - 1)
        if N > 2 and pdtrc(observed - 1, expected) < _UNLIKELY:
            return (
                f"the record has bursts: {observed:,} time(s) it puts {N:,} events within tau, "
                f"which independent gaps would do about {expected:.1g} time(s)"
            )
    return None


def _chance_within_one(gaps: Array, count: int) -> float:
    """P(`count` of the sorted `gaps` sum to less than 1), by the saddle-point approximation."""
    if count * gaps.mean() <= 1 or count * gaps[0] >= 1:
        return 1.0
    low, high, excess = -30.0, 30.0, gaps - gaps[0]
    for _ in range(25):
        tilt = math.exp((low + high) / 2)
        weights = np.exp(-tilt * excess)
        mean = np.average(gaps, weights=weights)
        low, high = (math.log(tilt), high) if count * mean > 1 else (low, math.log(tilt))
    variance = count * np.average((gaps - mean) ** 2, weights=weights)
    chernoff = math.exp(min(tilt * (1 - count * gaps[0]) + count * math.log(weights.mean()), 0))
    return chernoff / max(1, tilt * math.sqrt(math.tau * variance))


def scarcity_warning(channel: Channel) -> str | None:
    law, places = channel.entries, channel.N - 1
    assert isinstance(law, Empirical)
    if not channel.can_block:
        rests = f"that the channel never blocks rests on the smallest gap seen, {law.smallest:.4g}"
        return f"{rests}; a longer record may hold smaller ones"
    if channel.transit != "fixed" or channel.counter_rate:
        return None
    effective = effective_gap_count(law.gaps / (channel.tau * channel.peak_factor), places)
    few = f"a handful of the smallest gaps (about {effective:.0f} of {law.count:,})"
    warning = f"the answer rests on {few}, so a longer record may change it greatly"
    return warning if effective < _HANDFUL else None


@dataclass(frozen=True)
class Replay:
    observed: int
    predicted: float  # NaN if no method gives the mean time
    fullest: int

    @property
    def contradicts(self) -> bool:
        return contradicts(self.observed, self.predicted)

    @property
    def summary(self) -> str:
        line = f"replay: the real sequence blocked {self.observed:,} time(s), emptied after each"
        if not math.isnan(self.predicted):
            line += f"; the model predicts about {self.predicted:.3g}"
        return f"{line}, so it does not fit this record" if self.contradicts else line

    @property
    def warnings(self) -> list[str]:
        is_more = self.observed > self.predicted
        kind, effect = ("burstier", "understate") if is_more else ("steadier", "overstate")
        return [
            f"the model does not fit this record: the real sequence blocked {self.observed:,} "
            f"time(s) where the model predicts about {self.predicted:.3g}. The record is {kind} "
            f"than independent gaps, so the model's values {effect} blockage. Go by the record "
            f"itself: its fullest window holds {self.fullest:,} events, "
            "and `blockage scan` says when"
        ] * self.contradicts


def contradicts(observed: float, predicted: float) -> bool:
    """A Poisson test. If the model holds, the count of blockages varies no more than that."""
    from scipy.special import pdtr, pdtrc

    if observed > _FACTOR * predicted:
        return bool(pdtrc(observed - 1, predicted) < _CHANCE)
    return bool(_FACTOR * observed < predicted and pdtr(observed, predicted) < _CHANCE)


def replay(gaps: Any, N: int, tau: Any) -> int:
    """How often a real sequence of events blocks a channel that is emptied each time.

    Parameters
    ----------
    gaps : sequence of times
        The times between the events, in order. There is one event more than there are gaps.
    N : int
        The count inside that blocks.
    tau : time
        How long each stays.

    Returns
    -------
    int
        The number of blockages.

    Examples
    --------
    >>> import blockage
    >>> blockage.replay([0.5, 4, 0.2, 0.3, 6], N=2, tau=1)
    2
    """
    return replay_channel(Channel(N=N, tau=tau, entries=Empirical(gaps))).observed


def can_replay(channel: Channel) -> bool:
    law = channel.entries
    return isinstance(law, Empirical) and not channel.changed and not law.is_sorted


def replay_channel(channel: Channel, mean_time: float = math.nan) -> Replay:
    """Replay the channel's measured gaps. `mean_time` is the model's, for the prediction."""
    law = channel.entries
    assert isinstance(law, Empirical)
    counts = window_counts(law.sequence, channel.tau)
    predicted = law.count * law.mean / mean_time
    return Replay(len(blockage_starts(counts, channel.N)), predicted, int(counts.max()))
