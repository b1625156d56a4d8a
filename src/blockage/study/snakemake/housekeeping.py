"""What is done to a results folder before and after the jobs of a run, under its lock."""

import contextlib
import os
import shutil
import time
from collections.abc import Iterable
from pathlib import Path

from blockage.files import replacing
from blockage.study.snakemake.receipts import STEPS, files_made
from blockage.study.store.folder import Results

_LOCK_AND_RECEIPTS = {"lock", "passed", "claims", *STEPS}
_MAX_JOB_LOGS = 20


def _spare_folder(results: Results) -> Path:
    return results.state / "previous"


def set_aside(results: Results, study: str) -> None:
    """Snakemake removes a job's outputs before it starts. Second links keep them, at no cost."""
    named = [results.dataset(study), results.table(study), results.receipt("collect", study)]
    for path in [*named, *files_made(results, "collect", study)]:
        spare = _spare_folder(results) / study / path.relative_to(results.root)
        if path.is_file() and not spare.exists():
            spare.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(path, spare)
            except OSError:  # not every filesystem has hard links
                with replacing(spare) as temporary:
                    shutil.copy2(path, temporary)


def bring_back(results: Results) -> list[str]:
    """Restore the dataset and tables of each study whose collecting did not finish."""
    restored = []
    for folder in sorted(_spare_folder(results).glob("*")):
        if not results.receipt("collect", folder.name).exists():
            # The receipt goes last, so that a kill leaves this to be done again.
            spares = [path for path in folder.rglob("*") if path.is_file()]
            for spare in sorted(spares, key=lambda path: path.suffix == ".json"):
                place = results.root / spare.relative_to(folder)
                place.parent.mkdir(parents=True, exist_ok=True)
                spare.replace(place)
            restored.append(folder.name)
    return restored


def clear_scratch(results: Results) -> None:
    """All of .state/ but the lock, the claims and the receipts lasts only for a run."""
    for path in results.state.iterdir():
        if path.name not in _LOCK_AND_RECEIPTS:
            shutil.rmtree(path, ignore_errors=True)
    for folder in ("datasets", "tables", "validation", *(f".state/{step}" for step in STEPS)):
        for leftover in (results.root / folder).glob(".*.part"):
            leftover.unlink(missing_ok=True)


def undo_future_dates(paths: Iterable[Path]) -> None:
    """Snakemake fails a job whose input is dated after its output."""
    for path in paths:
        with contextlib.suppress(OSError):
            if path.stat().st_mtime > time.time():
                os.utime(path)


def join_job_logs(results: Results) -> None:
    """Clusters limit the number of files, so many logs become one."""
    logs = sorted(results.logs.glob("compute_points/*.log"))
    if len(logs) > _MAX_JOB_LOGS:
        with (results.logs / "compute_points.log").open("ab") as joined:
            for log in logs:
                joined.write(f"# {log.stem}\n".encode() + log.read_bytes())
        for log in logs:
            log.unlink()
