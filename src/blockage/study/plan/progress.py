"""The progress bar of a run or a sweep."""

import importlib.util
import sys
from typing import Any, TextIO

# The measured speed is trusted only after this much work. Before, it is mostly start-up and queues.
_RELIABLE_SHARE, _RELIABLE_SECONDS = 0.02, 3


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return bool(ipython) and hasattr(ipython.get_ipython(), "kernel")  # type: ignore[union-attr]


class Bar:
    """It shows estimated cost and not a count of points, whose costs differ enormously."""

    def __init__(self, stream: TextIO | None = None) -> None:
        from tqdm import tqdm

        kind: Any = tqdm
        if stream is None and in_notebook() and importlib.util.find_spec("ipywidgets"):
            from tqdm.notebook import tqdm as kind
        self._bar = kind(
            total=1,
            file=stream,
            leave=False,
            dynamic_ncols=kind is tqdm,
            bar_format="{percentage:3.0f}%|{bar}| {desc} [{elapsed}]",
        )

    def show(self, fraction: float, text: str) -> None:
        self._bar.n = min(max(fraction, self._bar.n), 1)
        self._bar.set_description_str(text)

    def close(self) -> None:
        self._bar.close()


def time_left(spent: float, left: float, elapsed: float) -> str:
    """`spent` and `left` are estimated seconds of work; `elapsed` is real seconds so far."""
    is_reliable = spent > max(_RELIABLE_SHARE * left, _RELIABLE_SECONDS)
    return f"about {duration(left * elapsed / spent if is_reliable else left)} left"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
