"""The time and peak memory of a command."""

import os
import subprocess
import sys
import time
from pathlib import Path


def measure(folder: Path, *arguments: str) -> tuple[float, float]:
    """Seconds, and the megabytes of the largest process, for `python -m ARGUMENTS`."""
    began = time.perf_counter()
    with (folder / "output.txt").open("w") as output:
        command = [sys.executable, "-m", *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError((folder / "output.txt").read_text())
    return time.perf_counter() - began, usage.ru_maxrss / 1024
