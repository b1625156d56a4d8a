"""The last lines of a run: any warnings, and what was written where."""

from collections.abc import Callable
from pathlib import Path

from blockage.study.outputs.provenance import verdict_of
from blockage.study.snakemake.progress import Progress
from blockage.study.snakemake.receipts import read_receipt
from blockage.study.snakemake.terminal import shown
from blockage.study.store.folder import Results

_MAX_NAMES = 4
_MAX_COMPLAINTS = 5


def summary(results: Results, progress: Progress) -> list[str]:
    done, to_run = progress.steps_done(), progress.stale

    def receipts(step: str) -> dict[str, dict]:
        current = [name for name in to_run if step not in to_run[name] or (step, name) in done]
        return {name: receipt for name in current if (receipt := read_receipt(results, step, name))}

    lines = [
        f"study {study}: {remark}"
        for study, receipt in receipts("collect").items()
        for remark in receipt["remarks"]
    ]
    reports = progress.reports()
    computed, entries = sum(r["computed"] for r in reports), sum(r["entries"] for r in reports)
    lines.append(
        f"{computed:,} of {progress.total:,} points computed in this run, {entries:,} entries drawn"
    )
    if validated := receipts("validate"):
        comparisons = sum(receipt["comparisons"] for receipt in validated.values())
        complaints = [f"  {s}: {line}" for s, r in validated.items() for line in r["complaints"]]
        lines.append(f"validation: {verdict_of(comparisons, len(complaints))}")
        lines += complaints[:_MAX_COMPLAINTS]
        for study, receipt in validated.items():
            if count := receipt.get("unchecked"):
                able = " or ".join(receipt["could_check"])
                advice = f"add {able} to its methods" if able else "no other method is in reach"
                lines.append(f"  {study}: {count:,} value(s) had no independent check; {advice}")
    places: list[tuple[str, Callable[[str], Path]]] = [
        ("collect", results.dataset),
        ("collect", results.table),
        ("validate", results.validation_page),
        ("draw", results.figures),
    ]
    for step, place in places:
        studies = [study for study, receipt in receipts(step).items() if receipt["files"]]
        written = [study for study in studies if (step, study) in done]
        if written:
            lines.append(f"wrote {_listed(place, written)}")
        elif studies:
            lines.append(f"up to date: {_listed(place, studies)}")
    return lines


def _listed(place: Callable[[str], Path], studies: list[str]) -> str:
    if len(studies) > _MAX_NAMES:
        return f"{shown(place('*'))} for {len(studies)} studies"
    return ", ".join(shown(place(study)) for study in studies)
