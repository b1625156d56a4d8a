"""Reading long records: a CSV against a pyarrow script, sizing, access logs and long tables."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import measure

BATCH = 10**5
TABLE_EVENTS = 10**7
TABLES = {
    "gaps": ("gap", lambda gaps, times: (f"{gap / 1000:.3f}" for gap in gaps.tolist())),
    "row numbers and epoch times": (
        ",timestamp",
        lambda gaps, times: (f"{i},{time / 1000:.3f}" for i, time in enumerate(times.tolist())),
    ),
    "ISO dates": (
        "time",
        lambda gaps, times: np.datetime_as_string(times.astype("M8[ms]"), timezone="UTC").tolist(),
    ),
}
LOG_LINES = (1_250_000, 5_000_000)
CLIENTS = 100_000
REQUEST = '"GET /shop/item?id=12345 HTTP/1.1" 200 5123 "-" "Mozilla/5.0 (X11; Linux x86_64)"'
# The fullest minute of any client, as one would find it without this tool.
PYARROW_SCRIPT = """
import numpy as np, pyarrow.csv
table = pyarrow.csv.read_csv("events.csv")
clients = table["client"].combine_chunks().dictionary_encode().indices.to_numpy().astype(np.int64)
times = table["time"].to_numpy().astype("M8[ms]").astype(np.int64)
keys = np.sort(clients * 2**42 + times)
print((np.searchsorted(keys, keys + 60_000) - np.arange(len(keys))).max())
"""


def batches(events: int, mean_gap: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Gaps and times in milliseconds, from 1 January 2024."""
    rng, now = np.random.default_rng(0), 1_704_067_200_000
    for start in range(0, events, BATCH):
        gaps = rng.exponential(mean_gap, min(BATCH, events - start)).astype(np.int64)
        times = now + np.cumsum(gaps)
        now = times[-1]
        yield gaps, times


def write_table(path: Path, name: str) -> None:
    header, lines = TABLES[name]
    with path.open("w") as file:
        file.write(header + "\n")
        for gaps, times in batches(TABLE_EVENTS, 2000):
            file.write("\n".join(lines(gaps, times)) + "\n")


def write_log(path: Path, lines: int) -> None:
    """Within January, with a few busy clients among many."""
    rng = np.random.default_rng(1)
    addresses = [f"10.{i >> 16}.{i >> 8 & 255}.{i & 255}" for i in range(CLIENTS)]
    with path.open("w") as file:
        for _, times in batches(lines, 500):
            dates = np.datetime_as_string(times.astype("M8[ms]"), "s").tolist()
            clients = (CLIENTS * rng.random(len(dates)) ** 3).astype(int).tolist()
            file.writelines(
                f"{addresses[client]} - - [{date[8:10]}/Jan/2024:{date[11:]} +0100] {REQUEST}\n"
                for client, date in zip(clients, dates, strict=True)
            )


def write_requests(path: Path, rows: int) -> None:
    """A fortnight of requests, with their clients and durations."""
    rng = np.random.default_rng(2)
    with path.open("w") as file:
        file.write("time,client,duration_ms\n")
        for _, times in batches(rows, 14 * 864e5 / rows):
            dates = np.datetime_as_string(times.astype("M8[ms]")).tolist()
            clients = (1000 * rng.random(len(dates)) ** 3).astype(int).tolist()
            lengths = rng.lognormal(8, 1, len(dates)).astype(int).tolist()
            file.writelines(
                f"{d},c{c},{n}\n" for d, c, n in zip(dates, clients, lengths, strict=True)
            )


def against_pyarrow(folder: Path) -> None:
    def quickest(*command: str) -> float:
        return min(measure(folder, *command)[0] for _ in range(3))

    write_requests(folder / "events.csv", 3 * 10**6)
    (folder / "plain.py").write_text(PYARROW_SCRIPT)
    data = ["--data", "events.csv", "--json"]
    ours = quickest("blockage", "scan", *data, "--tau", "60s", "--by", "client")
    theirs = quickest("plain")
    print(f"three million rows by client: {ours:.2f} s, {ours / theirs:.2f} times the script's\n")
    print("| rows | columns | size --refused, s | size --risk, s |\n|---|---|---|---|")
    for rows in (10**6, 4 * 10**6):
        write_requests(folder / "events.csv", rows)
        for columns in ("--tau 60s --by client", "--stay duration_ms"):
            goals = ("--refused 0.1%", "--risk 5% --at 1day")
            times = (
                quickest("blockage", "size", *data, *f"{columns} {goal}".split()) for goal in goals
            )
            print(f"| {rows:,} | `{columns}` | {' | '.join(f'{time:.1f}' for time in times)} |")
    print()


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        against_pyarrow(folder)
        print("| access log, lines | scan by client, s | µs a line | MB |\n|---|---|---|---|")
        for lines in LOG_LINES:
            write_log(folder / "events", lines)
            options = ["--tau", "10s", "-N", "5", "--by", "client", "--json"]
            seconds, memory = measure(folder, "blockage", "scan", "--data", "events", *options)
            print(f"| {lines:,} | {seconds:.1f} | {1e6 * seconds / lines:.1f} | {memory:.0f} |")
        print("\n| table of ten million | read, s | MB |\n|---|---|---|")
        for name in TABLES:
            write_table(folder / "events", name)
            reading = "import blockage; blockage.read_events('events')"
            seconds, memory = measure(folder, "timeit", "-n", "1", "-r", "1", reading)
            print(f"| {name} | {seconds:.1f} | {memory:.0f} |")


if __name__ == "__main__":
    main()
