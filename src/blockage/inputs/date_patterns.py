"""How dates and times are written, as regular expressions with one set of group names.

No pattern tells one digit from another, so one match serves every text of the same shape.
`first` and `middle` are a day and a month in an order still to be found; with `last`, one of the
three is a year of two digits.
"""

import re
from dataclasses import dataclass
from functools import cache

from blockage.model.errors import InputError, shown

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ZONE_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1}
ZONE_HOURS |= {"CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10}
ZONE_HOURS |= {"AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5}
ZONE_HOURS |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10}
FLAGS = re.ASCII | re.IGNORECASE

_BLANK = "[ \t\u00a0\u202f]"
_MONTH = rf"(?P<month_name>{'|'.join(MONTHS)})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}"
_HALF = r"(?P<half>[ap])\.?m\b\.?"
_ZONE_NAME = rf"(?-i:(?P<zone>{'|'.join(ZONE_HOURS)}))(?![a-z])"
_OFFSET = r"(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?(?!\d)"
# After an offset Go repeats the zone by name, JavaScript in brackets, and Java by its city.
_ZONE_ECHO = r"(?: [a-z]{3,5}| \([a-z ]+\)|\[[\w/]+\])?"
_CELL_ZONE = rf"(?:{_BLANK}*{_ZONE_NAME})?(?:{_BLANK}*{_OFFSET}{_ZONE_ECHO})?"
# In a log a short signed number after a blank belongs to the message.
_LOG_ZONE = rf"(?: ?{_ZONE_NAME})?(?:(?: (?=[-+]\d\d:?\d\d))?{_OFFSET})?"
_BEFORE_CLOCK = r"(?:[T ,\t]+|[_:;|@]|-(?=\d+:\d+:)| - |,? at |\] ?\[)"
_ONE_MARK = r"(?=\d+-\d+-|\d+/\d+/|\d+\.\d+\.)"
_YEAR_MONTH_DAY = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
_COMPACT_DATE = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
_COMPACT_CLOCK = r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?:\.(?P<fraction>\d+))?"
_DATES = [
    _ONE_MARK + _YEAR_MONTH_DAY,
    _ONE_MARK + r"(?P<first>\d\d?)[-/.](?P<middle>\d\d?)[-/.](?:(?P<year>\d{4})|(?P<last>\d\d))",
    rf"(?P<day>\d\d?)[-/ ]{_MONTH}[-/ ](?P<year>\d{{4}}|\d\d(?![:\d]))",
    rf"{_MONTH} +(?P<day>\d\d?),? (?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ] ?(?P<day>\d\d?)",
]


def _clock(decimal_mark: str = "[.,]", seconds_needed: bool = False) -> str:
    # Up to three digits after a colon count milliseconds, and some writers do not pad them.
    fraction = rf"(?:{decimal_mark}|:(?=\d{{6}}))(?P<fraction>\d+)|:(?P<millis>\d{{1,3}})(?!\d)"
    seconds = rf"(?::(?P<second>\d\d?)(?:{fraction})?)" + ("" if seconds_needed else "?")
    return rf"(?P<hour>\d\d?):(?P<minute>\d\d|\d(?=:)){seconds}(?:{_BLANK}*{_HALF})?"


def _with_clock(clock: str, zone: str) -> list[str]:
    """The forms that are dates only together with their time of day."""
    dotted = r"(?P<hour>\d\d)[.-](?P<minute>\d\d)[.-](?P<second>\d\d)(?:\.(?P<fraction>\d+))?"
    return [
        rf"{_MONTH} +(?P<day>\d\d?) {clock} (?P<year>\d{{4}}) (?=[-+]\d{{4}}){_OFFSET}",  # git
        rf"{_MONTH} +(?P<day>\d\d?) {clock}{zone} (?P<year>\d{{4}})(?![\w.-])",  # C's ctime
        rf"{_MONTH} +(?P<day>\d\d?) {clock}",  # syslog
        rf"{_YEAR_MONTH_DAY}[-T_ ]{dotted}{zone}",
        rf"{_COMPACT_DATE}[-T ]{clock}{zone}",
        rf"{_COMPACT_DATE}[-T_]{_COMPACT_CLOCK}{zone}",
    ]


def _only_in_logs(clock: str) -> list[str]:
    return [
        rf"(?P<first>\d\d)[-/.](?P<middle>\d\d) {clock}",  # Android
        rf"(?-i:[IWEF])(?P<month>\d\d)(?P<day>\d\d) {clock}",  # glog
        rf"(?-i:[IWEF]){_COMPACT_DATE} {clock}",
        rf"(?P<day>\d\d?)[- ]{_MONTH} {clock}",
        rf"(?P<first>\d\d)(?P<middle>\d\d)(?P<last>\d\d) {_COMPACT_CLOCK}",  # Hadoop
        rf"(?P<first>\d\d)(?P<middle>\d\d)(?P<last>\d\d)  ?{clock}",  # MySQL
    ]


TIME_OF_DAY = re.compile(_clock() + _CELL_ZONE, FLAGS)


@cache
def forms_of(given: "TimeFormat | None" = None, is_log: bool = False) -> list[re.Pattern[str]]:
    """The forms that make a whole cell a date. A time that was found in a log may have more."""
    if given:
        return [given.form]
    forms = [f"{date}(?:{_BEFORE_CLOCK}{_clock()})?{_CELL_ZONE}" for date in _DATES]
    forms = [rf"\[?(?:[a-z]+,? )??{form}\]?" for form in forms + _with_clock(_clock(), _CELL_ZONE)]
    if is_log:
        forms += [rf"(?:{_WEEKDAY},? )?{form}" for form in _only_in_logs(_clock())]
    return [re.compile(form, FLAGS) for form in forms] + [TIME_OF_DAY] * is_log


def log_forms(decimal_mark: str, seconds_needed: bool) -> list[str]:
    """The forms to look for in a line. The last is a time of day alone."""
    clock = _clock(decimal_mark, seconds_needed)
    forms = [date + _BEFORE_CLOCK + clock + _LOG_ZONE for date in _DATES]
    forms += _with_clock(clock, _LOG_ZONE) + _only_in_logs(clock)
    return [rf"(?:{_WEEKDAY},? )?{form}" for form in forms] + [_clock(decimal_mark, True)]


_SHORTHANDS = {"F": "%Y-%m-%d", "T": "%H:%M:%S", "X": "%H:%M:%S", "R": "%H:%M", "D": "%m/%d/%y"}
_SHORTHANDS |= {"x": "%m/%d/%y", "c": "%a %b %d %H:%M:%S %Y", "e": "%d", "h": "%b", "B": "%b"}
_SHORTHANDS |= {"A": "%a"}
_COUNTS = {"d": "day", "m": "month", "H": "hour", "I": "hour", "M": "minute", "S": "second"}
_DIRECTIVES = {"Y": r"(?P<year>\d{4})", "y": r"(?P<year>\d\d)", "j": r"(?P<day_of_year>\d{1,3})"}
_DIRECTIVES |= {"f": r"(?P<fraction>\d+)", "s": r"(?P<epoch>\d{1,11})", "b": _MONTH, "a": _WEEKDAY}
_DIRECTIVES |= {"p": _HALF, "z": rf"(?:(?P<utc>Z)|{_OFFSET})", "Z": _ZONE_NAME, "%": "%"}
_RANGES = {"month": range(1, 13), "day": range(1, 32)}
_RANGES |= {"hour": range(25), "minute": range(60), "second": range(61)}


@dataclass(frozen=True)
class TimeFormat:
    """A `strptime` pattern. Unlike `strptime`, it can also find its time within a line."""

    text: str
    form: re.Pattern[str]
    clock_digits: int

    @classmethod
    def of(cls, text: str) -> "TimeFormat":
        spelt_out = re.sub(r"%-?(.)", lambda m: _SHORTHANDS.get(m[1], f"%{m[1]}"), text.strip())
        try:
            form = re.compile(re.sub(r"%.?|\s+|.", _piece, spelt_out), FLAGS)
        except re.error:
            raise InputError(f"the time format {shown(text)} gives a part twice") from None
        if not form.groupindex:
            raise InputError(f"the time format {shown(text)} needs parts such as %Y, %d or %H")
        # As a number, a clock like %H%M at the end of the pattern loses its leading zeros.
        return cls(text, form, {"%H%M": 4, "%H%M%S": 6}.get(text.split()[-1], 0))

    def fits(self, cell: str) -> bool:
        parts = match.groupdict() if (match := self.form.fullmatch(cell.strip())) else {}
        return bool(parts) and all(int(parts[n]) in _RANGES[n] for n in _RANGES if n in parts)


def _piece(match: re.Match[str]) -> str:
    """The regular expression for one directive of a time format, or for the text between two."""
    piece, letter, text = match[0], match[0][1:], match.string
    if not piece.startswith("%"):
        return " +" if piece.isspace() else re.escape(piece)
    if letter in _DIRECTIVES:
        return _DIRECTIVES[letter]
    if letter not in _COUNTS:
        known = " ".join(f"%{letter}" for letter in "YymbdjHIpMSfzZas")
        raise InputError(f"a time format cannot hold {shown(piece)}; use {known}")
    # In a run of digits only the first part can have lost a leading zero.
    follows_digits = re.search(r"%[dmHIMSYyj]$", text[: match.start()])
    count = rf"(?P<{_COUNTS[letter]}>\d\d{'' if follows_digits else '?'})"
    may_have_fraction = letter == "S" and "%f" not in text and not text.startswith(".", match.end())
    return count + r"(?:\.(?P<fraction>\d*))?" * may_have_fraction
