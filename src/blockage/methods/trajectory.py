"""One run up to its blockage, for the space-time picture."""

import numpy as np

from blockage.fingerprint import digest
from blockage.model.channel import Channel
from blockage.model.floats import TIE, Array

_BLOCK = 2**16
_MAX_ENTRIES = 2**24


def last_entries(channel: Channel, seed: int, count: int) -> Array:
    """The times of the last `count` entries of a run; none if it is too long to follow."""
    law, places = channel.entries, channel.N - 1
    rng = np.random.default_rng(int(digest([law.identity, channel.N, channel.tau, seed]), 16))
    times = np.empty(0)
    for _ in range(_MAX_ENTRIES // _BLOCK * channel.can_block):
        fresh = np.cumsum(law.quantile(rng.random(_BLOCK))) + times[-1:].sum()
        times = np.append(times[-max(count, places) :], fresh)
        slack = channel.tau * TIE + 8 * np.spacing(times[places:])
        blocking = np.flatnonzero(times[places:] - times[:-places] < channel.tau - slack)
        if len(blocking):
            return times[: blocking[0] + places + 1][-count:]
    return np.empty(0)
