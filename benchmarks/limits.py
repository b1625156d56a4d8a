"""Does a limit set from 14 days of traffic hold on the days to come?

For each kind of traffic, `size` gets 100 records, and the truth comes from 4,200 further days.
"""

import sys
import warnings

import numpy as np
from limits_traffic import (
    DAY,
    TAU,
    busy_days,
    busy_spells,
    cycle,
    daily_peak,
    rare_bursts,
    regular,
    self_exciting,
    sessions,
    true_peaks,
    weekends,
    with_clients,
    with_stays,
    with_weights,
)

import blockage

RISK, DAYS, RECORDS = 0.05, 14, 100
FURTHER_DAYS, AT_ONCE = 4200, 140
KINDS = {
    "flat": cycle(4, 0),
    "flat, gamma gaps": regular(4, 3),
    "a daily cycle of ±30%": cycle(4, 0.3),
    "a daily cycle of ±90%": cycle(4, 0.9),
    "a half-hour daily peak": daily_peak(2, 6),
    "sessions": sessions(3, 4, 8),
    "busy spells": busy_spells(2, 15, 3, 12),
    "self-exciting": self_exciting(3, 0.65, 15),
    "quiet weekends": weekends(4, 0.4),
    "busy and quiet days": busy_days(3, 0.3),
    "rare bursts": rare_bursts(3, 12, 3),
    "with durations": with_stays(cycle(3, 0.5), 150, 1.2),
    "with weights": with_weights(cycle(3, 0.5), 200, 0.8),
    "by client": with_clients(cycle(6, 0.6), 12),
}


def true_N(kind, rng, days=FURTHER_DAYS):
    """The smallest N that at most the share RISK of days reach."""
    parts = [true_peaks(kind(rng, AT_ONCE), AT_ONCE, DAY) for _ in range(days // AT_ONCE)]
    return np.quantile(np.concatenate(parts), 1 - RISK, method="inverted_cdf") + 1


def sized(traffic, **goal):
    tau = TAU if traffic.stays is None else None
    columns = {"stay": traffic.stays, "weight": traffic.weights, "by": traffic.clients}
    with warnings.catch_warnings(action="ignore", category=blockage.BlockageWarning):
        dates = np.datetime64("2025-01-06") + (traffic.times * 1e6).astype("m8[us]")
        return blockage.size(**goal, data=dates, tau=tau, **columns)


def main(records=RECORDS):
    print("| traffic | true N | median N | 5% to 95% | median top | top is safe | by the model |")
    print("|---|---|---|---|---|---|---|")
    for seed, (name, kind) in enumerate(KINDS.items()):
        rng = np.random.default_rng(seed)
        truth = true_N(kind, rng)
        found = [sized(kind(rng, DAYS), risk=RISK, at=DAY) for _ in range(records)]
        low, median, high = np.quantile([size.N for size in found], [0.05, 0.5, 0.95])
        tops = np.array([size.N_high for size in found])
        by_model = np.mean([size.method != "record" for size in found])
        print(
            f"| {name} | {truth:,.0f} | {median:,.0f} | {low:,.0f} to {high:,.0f} "
            f"| {np.median(tops):,.0f} | {np.mean(tops >= truth):.0%} | {by_model:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
