"""Replaying a record through the channel, and comparing its blockages with the model's."""

import math
from dataclasses import dataclass
from typing import Any

from blockage.model.channel import Channel
from blockage.model.distributions.empirical import Empirical
from blockage.records.occupancy import blockage_starts, window_counts

# A count contradicts the model if it is off by this factor and its p-value is below this.
_FACTOR, _CHANCE = 1.3, 1e-3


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
        if not self.contradicts:
            return []
        is_more = self.observed > self.predicted
        kind, effect = ("burstier", "understate") if is_more else ("steadier", "overstate")
        return [
            f"the model does not fit this record: the real sequence blocked {self.observed:,} "
            f"time(s) where the model predicts about {self.predicted:.3g}. The record is {kind} "
            f"than independent gaps, so the model's values {effect} blockage. Go by the record "
            f"itself: its fullest window holds {self.fullest:,} events, "
            "and `blockage scan` says when"
        ]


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
