"""The bytes of a file, a pipe or standard input: unpacked within size limits, and read as text."""

import math
import os
import re
import select
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import charset_normalizer
from xopen import xopen

from blockage.inputs.column import SAMPLE, Report
from blockage.model.errors import InputError, shown

STANDARD_INPUT = "-"
MAX_ROWS, MAX_COLUMNS, MAX_BYTES = 20_000_000, 5000, 4 * 10**9

_LONGEST_LINE = 2**24
# Real logs compress by a factor of 10 to 100. A large file that does far better is a zip bomb.
_MAX_EXPANSION, _HARMLESS_BYTES = 300, 2**27
_MAX_LAYERS, _SECONDS_FOR_A_WRITER = 3, 5
_NARROW, _WIDE = ["utf_8", "cp1252", "latin_1"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# Blocks of text start small, so that a look at the top of a file is quick.
_FIRST_BLOCK, _LARGEST_BLOCK, _TOP_BLOCKS = 2**13, 2**21, 7
_MOST_LINES_IN_A_CELL = 200
# Random bytes hold 8% of control characters, and a damaged log a few here and there.
_MOST_CONTROLS = 0.03
# What crashes, terminals, DOS and concatenation leave in a file: NUL bytes, ANSI colour codes, and
# marks of its end and of its byte order.
_LITTER_STARTS = "\x00\x1b\x1a\ufeff"
_LITTER = re.compile(r"\x00+|\x1b\[[0-9;]*[mK]|[\x1a\ufeff]")


@contextmanager
def unpacked(file: str | os.PathLike[str]) -> Iterator[Path]:
    """A folder, or a regular file with the content of `file`, decompressed if it needs to be."""
    with TemporaryDirectory(prefix="blockage-") as folder:
        path = Path(file)
        if file == STANDARD_INPUT or path.is_fifo():
            path = _copy(_pipe(file), Path(folder, "piped"), MAX_BYTES)
        elif not (path.is_file() or path.is_dir()):
            raise InputError("it is no file or pipe" if path.exists() else "there is no such file")
        check_size(size := path.stat().st_size, size)
        for layer in range(_MAX_LAYERS if path.is_file() else 0):
            path = _unpack(path, Path(folder, f"layer{layer}"), size)
        yield path


def first_bytes(path: Path, count: int = 512) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)


def check_rows(rows: float) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")


def check_size(size: int, packed_size: int) -> None:
    if size > max(_HARMLESS_BYTES, _MAX_EXPANSION * packed_size):
        raise InputError(f"it unpacks to over {_MAX_EXPANSION} times its size, as no record does")
    if size > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES // 10**9} GB")


def _pipe(file: str | os.PathLike[str]) -> IO[bytes]:
    if file == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped into it")
        return sys.stdin.buffer
    # A plain open would wait for ever on a pipe that nobody writes to. This reads it as empty.
    descriptor = os.open(file, os.O_RDONLY | os.O_NONBLOCK)
    select.select([descriptor], [], [], _SECONDS_FOR_A_WRITER)
    os.set_blocking(descriptor, True)
    return os.fdopen(descriptor, "rb")


def _unpack(path: Path, target: Path, packed_size: int) -> Path:
    # The file is opened without its name, since xopen would trust an ending like .gz.
    with os.fdopen(os.open(path, os.O_RDONLY), "rb") as file:
        try:
            stream = xopen(file, "rb", threads=0)
            return path if stream is file else _copy(stream, target, packed_size)
        except Exception as error:  # each kind of compression has errors of its own
            if isinstance(error, InputError) or getattr(error, "errno", None):
                raise
            raise InputError("its compressed data are damaged or truncated") from None


def _copy(stream: IO[bytes], target: Path, packed_size: int) -> Path:
    """Copy a stream to its end, but stop as soon as it passes a limit."""
    with stream, target.open("wb") as copy:
        while copy.write(stream.read(_LONGEST_LINE)):
            check_size(copy.tell(), packed_size)
    return target


class Text:
    def __init__(self, path: Path, encoding: str | None, report: Report) -> None:
        self.path, self.size = path, path.stat().st_size
        self.encoding = encoding or _encoding(path, report)
        try:
            b" ".decode(self.encoding, "replace")
        except (LookupError, UnicodeError):
            raise InputError(f"unknown encoding {shown(encoding)}") from None
        start = "".join(islice(self.blocks(has_cells=True), _TOP_BLOCKS))  # about a megabyte
        self.first_lines = start.split("\n", 2 * SAMPLE)[:-1]
        self.top = list(filter(str.strip, self.first_lines))[:SAMPLE]
        probe = start[:4096]
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", probe)) > max(2, _MOST_CONTROLS * len(probe)):
            raise InputError("it is not a text file, an .xlsx workbook, Parquet or an .npy array")
        if start.count("\n") * self.size > MAX_ROWS * len(start):  # refuse it before the slow work
            for lines in accumulate(block.count("\n") for block in self.blocks()):
                check_rows(lines - SAMPLE)

    def blocks(self, has_cells: bool = False) -> Iterator[str]:
        """Runs of whole lines, without litter. Every line has its line end."""
        size = _FIRST_BLOCK
        # Once glibc has freed a buffer this large, it reuses the blocks' memory: a fifth quicker.
        with self.path.open("r", 4 * _LARGEST_BLOCK, self.encoding, errors="replace") as file:
            while block := file.read(size):
                if len(rest := file.readline(_LONGEST_LINE)) == _LONGEST_LINE:
                    raise InputError(f"it has a line longer than {_LONGEST_LINE // 2**20} MB")
                # A quoted cell may run over several lines, which must stay together.
                is_open = '"' in (block := block + rest) and has_cells and block.count('"') % 2
                for _ in range(_MOST_LINES_IN_A_CELL if is_open else 0):
                    block += (rest := file.readline(_LONGEST_LINE))
                    if rest.count('"') % 2:
                        break
                if any(start in block for start in _LITTER_STARTS):
                    block = _LITTER.sub("", block)
                yield block if block.endswith("\n") else block + "\n"
                size = min(2 * size, _LARGEST_BLOCK)


def _encoding(path: Path, report: Report) -> str:
    head = first_bytes(path, 2**20)
    if len(head) == 2**20:  # cut it at a line end, and so between characters
        head = head[: (head.rfind(b"\n") + 1) // 2 * 2] or head
    candidates = _NARROW + _WIDE if b"\0" in head else _NARROW
    # The threshold is lifted since tables are, by the library's measure, too messy to be text.
    found = charset_normalizer.from_bytes(head, cp_isolation=candidates, threshold=math.inf).best()
    assert found is not None  # any bytes are Latin-1
    if not found.encoding.startswith("utf"):
        report.remark(f"names read as {found.encoding}; --encoding sets another")
    return found.encoding
