"""A progress line for long sampling, on a terminal only."""

import sys
import time
from collections.abc import Callable


def progress_line() -> Callable[[float], None]:
    shown_at = time.monotonic() + 1
    visible = False

    def show(fraction: float) -> None:
        nonlocal shown_at, visible
        if visible and fraction >= 1:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            visible = False
        elif fraction < 1 and time.monotonic() > shown_at + 0.25 and sys.stderr.isatty():
            print(f"sampling: {fraction:4.0%}\r", end="", file=sys.stderr, flush=True)
            shown_at, visible = time.monotonic(), True

    return show
