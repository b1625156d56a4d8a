"""Whether measured gaps bear out the model that resamples them."""

import math
from functools import lru_cache

import numpy as np

from blockage.model.channel import Channel
from blockage.model.distributions.empirical import Empirical
from blockage.model.floats import Array
from blockage.numerics.records import carrying_count, rank_scores

_HANDFUL = 10
# Chance alone passes this many standard deviations about once in 2,000 files.
_PLAIN = 3.5


def data_warnings(channel: Channel) -> list[str]:
    """Warnings about a channel fed by measured gaps."""
    law = channel.entries
    if not isinstance(law, Empirical):
        return []
    return [*order_warnings(law), *filter(None, [scarcity_warning(channel)])]


@lru_cache(maxsize=2)
def _order_warnings(law: Empirical, sequence_digest: str) -> tuple[str, ...]:
    if law.is_sorted:
        return ("the gaps are sorted, so their independence cannot be checked",)
    gaps = law.sequence
    if len(gaps) < 12 or law.smallest == law.largest:
        return ()
    ranks = rank_scores(gaps)
    found = []
    lag_one = float(ranks[1:] @ ranks[:-1] / len(ranks))
    if abs(lag_one) > max(0.1, _PLAIN / math.sqrt(len(ranks))):
        found.append(
            f"successive gaps are correlated (rank correlation {lag_one:+.2f}), "
            "but the model takes them to be independent"
        )
    parts = np.array_split(gaps[:: 1 + len(gaps) // 10**6], 3 if len(gaps) < 400 else 8)
    means = [float(part.mean()) for part in parts]
    if max(means) > 1.3 * min(means) and _chance_alike(parts) < 5e-4:
        found.append(
            f"the rate drifts (the mean gap goes from {min(means):.3g} to {max(means):.3g} "
            "between parts of the record), but the model takes it to be steady"
        )
    return tuple(found)


def _chance_alike(parts: list[Array]) -> float:
    from scipy import stats

    return float(stats.kruskal(*parts).pvalue)


def order_warnings(law: Empirical) -> tuple[str, ...]:
    return _order_warnings(law, law.sequence_digest)


def scarcity_warning(channel: Channel) -> str | None:
    law, places = channel.entries, channel.N - 1
    assert isinstance(law, Empirical)
    if not channel.can_block:
        return (
            f"that the channel never blocks rests on the smallest gap seen, {law.smallest:.4g}; "
            "a longer record may hold smaller ones"
        )
    if channel.transit != "fixed" or channel.counter_rate:
        return None
    fastest = channel.peak_factor
    carrying = carrying_count(law.gaps / (channel.tau * fastest), places)
    if carrying >= _HANDFUL:
        return None
    return (
        f"the answer rests on a handful of the smallest gaps (about {carrying:.0f} of "
        f"{law.count:,}), so a longer record may change it greatly"
    )
