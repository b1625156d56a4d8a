"""Windows of a record, against counting in whole numbers."""

import numpy as np
import pytest

from blockage.records.occupancy import blockage_starts, window_counts


@pytest.mark.parametrize("seed", range(10))
def test_rounded_gaps_count_as_whole_numbers_do(seed):
    rng = np.random.default_rng(seed)
    tenths, tau, N = rng.integers(0, 9, 300), rng.integers(1, 30), rng.integers(2, 6)
    times = np.cumsum([0, *tenths])
    expected = [np.sum(times[i:] - time < tau) for i, time in enumerate(times)]
    counts = window_counts(tenths / 10, tau / 10)
    assert counts.tolist() == expected

    inside, blockages = [], 0
    for time in times:
        inside = [entry for entry in inside if time - entry < tau] + [time]
        if len(inside) == N:
            inside, blockages = [], blockages + 1
    assert len(blockage_starts(counts, N)) == blockages


def test_ties_hold_in_wide_windows_late_in_a_long_record():
    gaps = np.concatenate([np.full(300_000, 1e6), np.full(30_000, 0.001)])
    counts = window_counts(gaps, 10)
    assert (counts.max(), counts.argmax()) == (10_000, 300_000)
