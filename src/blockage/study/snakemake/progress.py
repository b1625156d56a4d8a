"""Points done and time left, gathered from the files that running jobs leave."""

import threading
import time

from blockage.files import read_json
from blockage.study.plan.bar import Bar, time_left
from blockage.study.plan.working import BatchProgress
from blockage.study.snakemake import terminal
from blockage.study.snakemake.backlog import Backlog
from blockage.study.snakemake.receipts import STEPS
from blockage.study.store.folder import Results

_BAR_SECONDS = 0.5
# Plain lines come after this share of the time so far, within these bounds.
_LINE_SHARE, _LINE_SECONDS = 0.5, (15, 3600)
_STEP_SECONDS = 1.0


class Progress:
    def __init__(self, results: Results, backlog: Backlog) -> None:
        self._results, self.stale = results, backlog.stale
        self._dates_at_start = {
            (step, study): self._receipt_date(step, study) for study in self.stale for step in STEPS
        }
        self._costs = {
            job.name: job.seconds * len(backlog.missing[job.name]) / len(job.points)
            for job in backlog.jobs
            if backlog.missing[job.name]
        }
        reasons = [reason for point, reason in backlog.points() if point.is_on_grid]
        self.total = len(reasons)
        self._missing = sum(reason is not None for reason in reasons)
        # The (step, study) pairs that Snakemake was told to run.
        self.steps: set[tuple[str, str]] = set()
        self._reports: dict[str, BatchProgress] = {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def start(self) -> None:
        self._began = time.monotonic()
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def reports(self) -> list[BatchProgress]:
        for job in self._costs:
            is_over = job in self._reports and self._reports[job]["fraction"] >= 1
            if not is_over and (report := read_json(self._results.progress(job))):
                self._reports[job] = report
        return list(self._reports.values())

    def steps_done(self) -> set[tuple[str, str]]:
        """Those that have a new receipt. One that is restored after a failure has its old date."""
        return {
            step
            for step in self.steps.copy()
            if self._receipt_date(*step) not in (None, self._dates_at_start[step])
        }

    def _receipt_date(self, step: str, study: str) -> int | None:
        try:
            return self._results.receipt(step, study).stat().st_mtime_ns
        except OSError:
            return None

    def _state(self) -> tuple[float, str]:
        """The share of the work that is done, and a line about it."""
        to_do = self._missing - sum(report["points"] for report in self.reports())
        spent = sum(self._costs[job] * report["fraction"] for job, report in self._reports.items())
        left = max(sum(self._costs.values()) - spent, 0)
        steps, written = len(self.steps), len(self.steps_done())
        share = (spent + written * _STEP_SECONDS) / (spent + left + steps * _STEP_SECONDS or 1)
        if not to_do and left < _STEP_SECONDS:
            return share, f"datasets, checks and figures: {written} of {steps} steps done"
        done = f"{self.total - to_do:,} of {self.total:,} points done"
        return share, f"{done}, {time_left(spent, left, time.monotonic() - self._began)}"

    def _follow(self) -> None:
        # Snakemake's own lines would tear a bar.
        if terminal.Diversion.current and terminal.stream().isatty():
            bar = Bar(terminal.stream())
            bar.show(*self._state())
            while not self._stop.wait(_BAR_SECONDS):
                bar.show(*self._state())
            bar.close()
            return
        if self._missing:
            terminal.say(self._state()[1])
        shortest, longest = _LINE_SECONDS
        while not self._stop.wait(
            min(max(shortest, _LINE_SHARE * (time.monotonic() - self._began)), longest)
        ):
            terminal.say(self._state()[1])
