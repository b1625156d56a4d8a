"""A logger plugin for Snakemake, which notes failures so that `blockage run` can give their cause.

Snakemake finds a plugin by the name of its package, so this one stands beside `blockage`.
"""

from logging import LogRecord
from pathlib import Path

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

# Each job that failed: its rule, the executor's message, and its logs.
jobs: list[tuple[str, str, list[Path]]] = []
# The names of the exceptions that Snakemake reported.
exceptions: list[str] = []


def clear() -> None:
    jobs.clear()
    exceptions.clear()


class LogHandler(LogHandlerBase):
    writes_to_stream = writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True

    def emit(self, record: LogRecord) -> None:
        fields = vars(record)
        if fields.get("event") == LogEvent.ERROR:
            exceptions.append(fields.get("exception", ""))
        if fields.get("event") == LogEvent.JOB_ERROR:
            # The interface asks plugins to allow for fields that are absent.
            logs = [Path(str(log)).absolute() for log in fields.get("log", [])]
            jobs.append((fields.get("rule_name", "a rule"), fields.get("rule_msg") or "", logs))
