"""What a run tells the user: its progress while jobs run, and a summary at the end."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

from blockage.files import read_json
from blockage.study.outputs.provenance import verdict_of
from blockage.study.plan.backlog import Backlog
from blockage.study.plan.batch import BatchProgress
from blockage.study.plan.jobs import Job
from blockage.study.plan.progress import Bar, time_left
from blockage.study.store.folder import STEPS, Results, read_manifest

_BAR_SECONDS = 0.5
# Without a terminal, the wait between lines is half of the time so far, within these bounds.
_SHORTEST_WAIT, _LONGEST_WAIT = 15, 3600
_STEP_SECONDS = 1.0
_MAX_NAMES = 4
_MAX_COMPLAINTS = 5


class Progress:
    """`terminal` is given only if Snakemake does not write to it, which would break up a bar."""

    def __init__(
        self,
        results: Results,
        backlog: Backlog,
        jobs: dict[Job, str],
        terminal: TextIO | None,
        say: Callable[[str], None],
    ) -> None:
        self._results, self._stale, self._terminal, self._say = (
            results, backlog.stale, terminal, say,
        )  # fmt: skip
        self._dates_at_start = {
            (step, study): self._date(step, study) for study in self._stale for step in STEPS
        }
        self._costs = {name: job.seconds for job, name in jobs.items()}
        reasons = [reason for point, reason in backlog.all_points if point.is_on_grid]
        self._total, self._missing = len(reasons), sum(map(bool, reasons))
        # The (step, study) pairs that are out of date, and that the run's targets need.
        self.steps: set[tuple[str, str]] = set()
        self._reports: dict[str, BatchProgress] = {}
        self._began, self._stop = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def expect(self, step: str, study: str) -> None:
        if step in self._stale[study]:
            self.steps.add((step, study))
            if self._thread.ident is None:
                self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def steps_done(self) -> set[tuple[str, str]]:
        dates = self._dates_at_start.items()
        return {step for step, before in dates if self._date(*step) not in (None, before)}

    def _date(self, step: str, study: str) -> int | None:
        try:
            return self._results.manifest(step, study).stat().st_mtime_ns
        except OSError:
            return None

    def _sum(self, field: str) -> int:
        return sum(report[field] for report in self._reports.values())  # type: ignore[literal-required]

    def _state(self) -> tuple[float, str]:
        """The share of the work that is done, and a line about it."""
        for job in self._costs:
            is_over = job in self._reports and self._reports[job]["fraction"] >= 1
            if not is_over and (report := read_json(self._results.progress(job))):
                self._reports[job] = report
        to_do = self._missing - self._sum("points")
        spent = sum(self._costs[job] * report["fraction"] for job, report in self._reports.items())
        left = max(sum(self._costs.values()) - spent, 0)
        steps, written = len(self.steps), len(self.steps_done())
        share = (spent + written * _STEP_SECONDS) / (spent + left + steps * _STEP_SECONDS or 1)
        if not to_do and left < _STEP_SECONDS:
            return share, f"datasets, checks and figures: {written} of {steps} steps done"
        done = f"{self._total - to_do:,} of {self._total:,} points done"
        return share, f"{done}, {time_left(spent, left, time.monotonic() - self._began)}"

    def _follow(self) -> None:
        if self._terminal and self._terminal.isatty():
            bar = Bar(self._terminal)
            bar.show(*self._state())
            while not self._stop.wait(_BAR_SECONDS):
                bar.show(*self._state())
            bar.close()
            return
        if self._missing:
            self._say(self._state()[1])
        while not self._stop.wait(
            min(max(_SHORTEST_WAIT, (time.monotonic() - self._began) / 2), _LONGEST_WAIT)
        ):
            self._say(self._state()[1])

    def summary(self, shown: Callable[[Path], str]) -> list[str]:
        """The last lines of a run: any warnings, and what was written where."""
        self._state()
        results, done = self._results, self.steps_done()
        made: dict[str, dict[str, Any]] = {step: {} for step in STEPS}
        for step, study in self._dates_at_start:
            is_current = step not in self._stale[study] or (step, study) in done
            if is_current and (manifest := read_manifest(results, step, study)):
                made[step][study] = manifest
        lines = [f"study {s}: {line}" for s, m in made["collect"].items() for line in m["remarks"]]
        lines.append(
            f"{self._sum('computed'):,} of {self._total:,} points computed in this run, "
            f"{self._sum('entries'):,} entries drawn"
        )
        lines += _validation_lines(made["validate"]) if made["validate"] else []
        for step, place, content in (
            ("collect", results.dataset, "files"),
            ("collect", results.table, "files"),
            ("collect", results.exponents, "has_exponents"),
            ("validate", results.validation_page, "files"),
            ("draw", results.figures, "files"),
        ):
            studies = [study for study, manifest in made[step].items() if manifest[content]]
            written = [study for study in studies if (step, study) in done]
            paths = [shown(place(study)) for study in written or studies]
            if len(paths) > _MAX_NAMES:
                paths = [f"{shown(place('*'))} for {len(paths)} studies"]
            if paths:
                lines.append(f"{'wrote' if written else 'up to date:'} {', '.join(paths)}")
        return lines


def _validation_lines(manifests: dict[str, Any]) -> list[str]:
    comparisons = sum(manifest["comparisons"] for manifest in manifests.values())
    complaints = [f"  {s}: {line}" for s, m in manifests.items() for line in m["complaints"]]
    lines = [f"validation: {verdict_of(comparisons, len(complaints))}"]
    lines += complaints[:_MAX_COMPLAINTS]
    for study, manifest in manifests.items():
        if count := manifest["unchecked"]:
            advice = "no other method is both applicable and fast enough"
            if able := " or ".join(manifest["could_check"]):
                advice = f"add {able} to its methods"
            lines.append(f"  {study}: {count:,} value(s) had no independent check; {advice}")
    return lines
