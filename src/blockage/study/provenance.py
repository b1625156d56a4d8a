"""What made a result: for datasets and for the report."""

import importlib.metadata
from typing import Any

from blockage import __version__
from blockage.study.definition import Study
from blockage.study.folder import Results
from blockage.study.receipts import read_note

_PACKAGES = ("numpy", "scipy", "numba", "python-flint", "xarray", "netCDF4", "snakemake")


def provenance(study: Study) -> dict[str, str]:
    versions = [f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES]
    return {
        "package_versions": ", ".join([f"blockage {__version__}", *versions]),
        "method_fingerprints": ", ".join(
            f"{method.name} {method.fingerprint}" for method in study.possible_methods
        ),
    }


def report_facts(results: Results, name: str) -> dict[str, Any]:
    """For the templates in workflow/report/, from the receipts of the study's last run."""
    collected, validated, drawn = (
        read_note(results.note(step, name)) or {} for step in ("collect", "validate", "draw")
    )
    failed = len(validated.get("complaints", []))
    outcome = f"{failed} check(s) FAILED" if failed else "all passed"
    return {
        "provenance": collected.get("provenance", "not collected yet"),
        "captions": drawn.get("captions", {}),
        "verdict": f"{validated.get('comparisons', 0):,} comparisons, {outcome}",
    }
