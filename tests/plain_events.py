"""A slow simulator of the related systems, straight from their definitions: every event is queued.

Given fractions, it computes exactly.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, field

EXIT, REOPENING, ENTRY, COUNTER_ENTRY = range(4)


@dataclass
class History:
    entries: list = field(default_factory=list)
    exits: list = field(default_factory=list)
    blockages: list = field(default_factory=list)
    reopenings: list = field(default_factory=list)
    blocking_time: float = math.inf
    exits_before: int = 0
    refusals: list = field(default_factory=list)
    ignored: list = field(default_factory=list)
    counts: list = field(default_factory=list)  # (time, count inside the first channel before it)


def entry_times(gap, pieces):
    """`pieces` are (duration, factor)."""
    now = 0
    upcoming = itertools.cycle(pieces or [(10**300, 1)])
    left, factor = next(upcoming)
    while True:
        rest = gap()
        while factor == 0 or rest > left * factor:
            now, rest = now + left, rest - left * factor
            left, factor = next(upcoming)
        now, left = now + rest / factor, left - rest / factor
        yield now


def run(
    rng,
    N,
    gap,
    until,
    stay=lambda: 1,
    pieces=None,
    reopen_after=math.inf,
    counter_gap=None,
    channels=1,
    routing="open",
    when_full="block",
    sources=None,
):
    """To the time `until`, or with None to the blocking time."""
    history, ticket = History(), itertools.count()
    streams = {ENTRY: entry_times(gap, pieces)}
    if counter_gap:
        streams[COUNTER_ENTRY] = entry_times(counter_gap, pieces)
    queue = sorted((next(times), kind, next(ticket), None) for kind, times in streams.items())
    inside, blocked, source_of = [{} for _ in range(channels)], set(), {}
    while True:
        now, kind, particle, channel = heapq.heappop(queue)
        if until is not None and now > until:
            return history
        history.counts.append((now, len(inside[0])))
        if kind == EXIT:
            if channel not in blocked and inside[channel].pop(particle, None):
                history.exits.append(now)
        elif kind == REOPENING:
            history.exits += [now] * len(inside[channel])
            history.reopenings.append(now)
            inside[channel].clear()
            blocked.remove(channel)
        else:
            history.entries.append(now)
            heapq.heappush(queue, (next(streams[kind]), kind, next(ticket), None))
            choices = [k for k in range(channels) if routing == "any" or k not in blocked]
            if not choices or (channel := rng.choice(choices)) in blocked:
                continue
            source = rng.randrange(sources) if sources else particle
            if any(source_of[other] == source for other in inside[channel]):
                history.ignored.append(now)
                continue
            if when_full != "block" and len(inside[channel]) >= N - 1:
                history.refusals.append(now)
                if when_full == "refuse":
                    continue
            inside[channel][particle], source_of[particle] = kind, source
            heapq.heappush(queue, (now + stay(), EXIT, particle, channel))
            if when_full != "block":
                continue
            if len(inside[channel]) == N or len(set(inside[channel].values())) == 2:
                blocked.add(channel)
                history.blockages.append(now)
                heapq.heappush(queue, (now + reopen_after, REOPENING, next(ticket), channel))
                if len(blocked) == channels and history.blocking_time == math.inf:
                    history.blocking_time, history.exits_before = now, len(history.exits)
                    if until is None:
                        return history
