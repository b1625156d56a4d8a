"""Text logs, whose events are lines with a time and free text, and telling them from tables.

The form and the place of the time are inferred from the first lines.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from blockage.inputs.cells import DATE, NUMBER, kind_of, text_array, to_arrow
from blockage.inputs.column import GAPS, SAMPLE, Options
from blockage.inputs.date_patterns import FLAGS, TimeFormat, log_forms
from blockage.inputs.delimited import delimited_table, words
from blockage.inputs.doubts import warn_of_kinds_of_row
from blockage.inputs.streams import Text
from blockage.inputs.table import Table, part
from blockage.inputs.times import epoch_unit
from blockage.model.errors import InputError, shown, unknown

# A function from a block of lines to one text for each line, empty if the line lacks the field.
Field = Callable[[str], list[str]]

_ACCESS_COLUMNS = ("client", "time", "request", "status", "bytes")
_TIME_NAMES, _SECOND_TIME = ("time", "timestamp", "date"), "time2"
_QUICK_LOOK, _NEARLY_ALL = 200, 0.9
_QUOTED = r'(?:[^"\\\n]++|\\.)*+'
_STATUS = r'[^"\n]*+".*?(?<!\\)" '
_OF_A_REQUEST = (rf'[^"\n]*+"({_QUOTED})', rf"{_STATUS}(\d{{3}})\b", rf"{_STATUS}\d{{3}} (\d+)")
_ADDRESS = r"\d{1,3}(?:\.\d{1,3}){3}"
_LEVELS = "TRACE|DEBUG|INFO|NOTICE|WARN|WARNING|ERROR|SEVERE|CRIT|CRITICAL|ALERT|EMERG|FATAL"
_FIELDS = {
    "client": rf".*?(?<![\w.])({_ADDRESS})(?![\d]|\.\d)",
    "level": rf".*?\b({_LEVELS})\b",
    "last": r'.*[ \t]"?([^\s"]+)',
}
_VALUE = r"[\d/.-]+ \d\d?:\d\d[^\s,;]*|[^\s,;]*"  # a date with its time, or a word
_TIME_UNIT = r"(?:[mnuµμ]|milli|micro|nano)?s(?:ec(?:ond)?s?)?|min(?:ute)?s?|h(?:ours?|rs?)?|days?"
_AMOUNT = rf"[-+.\de]+ (?:{_TIME_UNIT})(?![\w=:/])|(?:[^\s,;|)\]}}]|,(?=\d))*(?<!\.)"
# As web servers' error logs have it.
_NAMED_CLIENT = rf".*?\bclient:? ({_ADDRESS}|[\da-f]*:[\da-f:]+)"
_EPOCH = r"1\d{9}(?:\.\d+|\d{3}|\d{6}|\d{9})?"
_UPTIME = r"\d+\.\d+(?=\])|(?<!\S)\d+\.\d{3,}(?= +[^\d\s#])"  # as dmesg has it, or bare
# A timestamp starts and ends at a word boundary, and is not part of a longer date or number.
_START, _END = r"(?<![\w.])(?<!\d[-:/])", r"(?!\d|[.:]\d\d:)"
_BEFORE_BRACKET = r"(?-i:[^\[\n]*+\[){1,3}?"
# The usual form in an access log, which is tried first because it matches far faster.
_COMMON_LOG_TIME = r"\d\d/\w\w\w/\d\d\d\d:\d\d:\d\d:\d\d [-+]\d\d\d\d(?=\])"
_PART_OF_A_DATE = re.compile(
    r"(?<!\d)(19|20)\d\d(?!\d)|\d{6}|\d[^\w ]\d|(?<![\w-])\d\d?\.? |\d[^\x00-\x7f]"
)
_MAY_HOLD_A_TIME = re.compile(r"\d[:.]\d|\d{6}")
_PADDED_MILLISECONDS = re.compile(r":\d\d,0\d\d,")
_COMMA = r",(?!\d{4}[-/]\d\d?[-/])"  # within a time, so not one before the next cell's date
_MILLISECONDS_THEN_TEXT = re.compile(rf":\d\d{_COMMA}\d{{3,9}}[\s\]:|-]+\S")
_ENOUGH_LINES, _FURTHEST = 300, 400  # lines with a time, and characters into each
_COMMON = 0.2  # of the lines with a time
_SOME_COMMENTS = 0.05  # comment lines for each other line
_MOST_WORDS = 12  # before a time


@dataclass(frozen=True)
class Stamps:
    """Regular expressions for the text `before` a line's timestamp, and for its `form`."""

    before: str
    form: str
    kind: str = DATE
    is_access_log: bool = False
    may_be_gaps: bool = False  # a bare decimal number before the text

    @property
    def field(self) -> Field:
        return _matched(f"{self.before}({self.form}){_END}")

    def count_in(self, lines: list[str]) -> int:
        """How many of `lines` have a time."""
        return sum(map(bool, self.field("\n".join([*lines, ""]))))


def table_or_log(text: Text, options: Options) -> Table:
    if stamps := _stamps_in_comments(text.top, options):
        return _log_table(text, stamps, options)
    lines, report = [line for line in text.top if not line.startswith("#")], options.report
    remarks, warnings = len(report.remarks), len(report.warnings)
    try:
        table = delimited_table(text, options)
    except InputError:
        if not (stamps := _find_stamps(lines, options.time_format)):
            raise
        return _log_table(text, stamps, options)
    if stamps := _stamps_if_a_log(table, lines, options):
        del report.remarks[remarks:], report.warnings[warnings:]  # they were about a table
    if not options.where:
        warn_of_kinds_of_row(table)
    if stamps:
        return _log_table(text, stamps, options)
    return replace(table, options=options) if options.where else table


def _stamps_if_a_log(table: Table, lines: list[str], options: Options) -> Stamps | None:
    """A file is a table if it has little text, a header, or even rows whose columns are numbered.

    Otherwise it is a log if its lines have times, and are ragged or are written as a log's are.
    """
    delimiter, rows, names = table.delimiter, len(table.head), [name for _, name in table.headings]
    cells = (cell for column in table.columns for cell in column.texts)
    has_text = sum(any(map(str.isalpha, cell)) and not kind_of(cell) for cell in cells)
    if options.holds == GAPS or 2 * has_text < rows:
        return None
    has_commas = 2 * sum(bool(_MILLISECONDS_THEN_TEXT.search(line)) for line in lines) > len(lines)
    # Without a header, only the fields of a log have names.
    names_fields = not all(map(str.isdigit, [*options.column, *options.named]))
    numbered = [*options.column, *(column for column, _, _ in options.where)]
    is_table = False
    if table.has_header and not any(re.search(r"\d:\d\d", name) for name in names):
        is_sentence = delimiter == "," and has_commas and any(" " in name for name in names)
        is_ragged = delimiter == " " and table.widths[len(table.columns)] < _NEARLY_ALL * rows
        is_table = not (is_sentence or is_ragged)
    elif numbered and all(map(str.isdigit, numbered)) and not has_commas:
        is_table = bool(options.column) and len(table.widths) == 1 and not names_fields
        if options.where and delimiter not in (" ", None):  # the rows of one kind may make a table
            with suppress(InputError):
                is_table = len(replace(table, options=options).widths) == 1
    if is_table or not (stamps := _find_stamps(lines, options.time_format)):
        return None
    if stamps.is_access_log or len(table.widths) > 1:
        is_log = stamps.count_in(lines) > 1
    elif stamps.may_be_gaps or 2 * stamps.count_in(lines[-rows:]) <= rows:
        is_log = False
    elif stamps.kind == NUMBER:  # a lone column of numbers beside names is a table
        is_lone = len(table.valued) == 1 and stamps.count_in([f"{table.valued[0].texts[0]} a"])
        is_log = names_fields or has_commas or not is_lone
    else:  # a log pads the bars between its fields with blanks, and a table does not
        is_free = delimiter in (" ", None) or (delimiter == "|" and " | " in "".join(lines))
        has_no_dates = all(column.kind == NUMBER for column in table.valued)
        is_log = names_fields or has_commas or is_free or has_no_dates
    return stamps if is_log else None


def _find_stamps(lines: list[str], time_format: TimeFormat | None) -> Stamps | None:
    """The pattern of the timestamps in these lines, or None if no line has one."""
    if time_format:
        forms = [time_format.form.pattern]
    else:
        lines = [line for line in lines if _MAY_HOLD_A_TIME.search(line)]
        # In 12:00:00,200,GET the digits are a cell, unless others are padded like milliseconds.
        are_milliseconds = any(map(_PADDED_MILLISECONDS.search, lines))
        digits = r"\d{3}" if are_milliseconds else r"\d{3,9}(?![\d,.])"
        have_seconds = 2 * sum(bool(re.search(r":\d\d?:\d", line)) for line in lines) > len(lines)
        forms = [*log_forms(rf"(?:\.|{_COMMA}(?={digits}))", have_seconds), _EPOCH, _UPTIME]
    form_of = {re.compile(f"{_START}(?:{form}){_END}", FLAGS): form for form in forms}

    def first_time(line: str) -> re.Match[str] | None:
        """If two start at the same place, the longer one."""
        found = [
            match
            for pattern, form in form_of.items()
            if (match := pattern.search(line, 0, _FURTHEST))
            and (not time_format or time_format.fits(match[0]))
            # Any message may hold a decimal number, so only one that leads the line counts.
            and (form != _UPTIME or re.fullmatch(r"(<\d+>)?\[? *", line[: match.start()]))
        ]
        return min(found, key=lambda match: (match.start(), -match.end()), default=None)

    if not (hits := list(islice(filter(None, map(first_time, lines)), _ENOUGH_LINES))):
        return None
    # The continuation lines of a message may quote other times, but seldom begin with one.
    leading = [hit for hit in hits if not any(map(str.isalnum, hit.string[: hit.start()]))]
    hits = leading if len(leading) >= _COMMON * len(hits) else hits
    form = form_of[Counter(hit.re for hit in hits).most_common(1)[0][0]]
    hits = [hit for hit in hits if form_of[hit.re] == form]
    befores = [hit.string[: hit.start()] for hit in hits]
    dated = [hit for hit in hits if _PART_OF_A_DATE.search(hit.string, 0, hit.start())]
    if not time_format and form == forms[-3] and 2 * len(dated) > len(hits):  # times of day alone
        date = shown(dated[0].string[: dated[0].end()])
        raise InputError(f"the date in {date} is of no known form: set time_format (--time-format)")
    kind, bare = NUMBER if form in (_EPOCH, _UPTIME) else DATE, re.sub(r"\?P<\w+>", "?:", form)
    if 2 * sum(f' [{hit[0]}] "' in hit.string for hit in hits) > len(hits):
        return Stamps(_BEFORE_BRACKET, f"{_COMMON_LOG_TIME}|{bare}", kind, is_access_log=True)
    may_be_gaps = form == _UPTIME and "[" not in befores[0]
    return Stamps(_text_before(befores), bare, kind, may_be_gaps=may_be_gaps)


def _text_before(befores: list[str]) -> str:
    """A pattern for the text before the timestamp, so that times within a message are ignored."""
    enough = _COMMON * len(befores)
    if not any(map(str.isalnum, "".join(befores))):
        starts = Counter(re.sub(r"(?<=\S) +$", "", text) for text in befores)
        common = [text for text, count in starts.items() if count >= enough]
        if any(text.isspace() for text in common) or not common:
            return r"[^\w\n]*"
        # A stray byte may stand before any line.
        choices = "|".join(f"{re.escape(text)} *" if text else "" for text in common)
        return rf"[^\t-~]*(?:{choices})"
    counts = Counter(len(re.findall(r"\S\s", text)) for text in befores)
    usual = max([count for count, lines in counts.items() if lines >= enough] or counts)
    # Padding and the names of threads add a word to some lines.
    most = min(usual, _MOST_WORDS) + (1 if usual else 0)
    indent = r"[ \t]*" if sum(text[:1].isspace() for text in befores) >= enough else ""
    return rf"{indent}(?:\S++[ \t]++){{0,{most}}}?\S{{0,{_FURTHEST}}}?{_START}"


def _stamps_in_comments(top: list[str], options: Options) -> Stamps | None:
    """Find the times of a log whose entries begin with comment lines, like a slow query log."""
    text = [line for line in top if not line.startswith("#")]
    later = [line for line in top[top.index(text[0]) :] if line.startswith("#")] if text else []
    if later and len(later) >= _SOME_COMMENTS * len(text) and re.match(r"\W*[^\W\d]", text[-1]):
        with suppress(InputError):
            stamps = _find_stamps(later, options.time_format)
            if stamps and stamps.count_in(top) > max(1, 2 * stamps.count_in(text)):
                return stamps
    return None


def _log_table(text: Text, stamps: Stamps, options: Options) -> Table:
    """A table of the time of each line, and of the fields that the options name."""
    entry = _start_of_an_entry(text.top, stamps)
    top = next(_entries(text, stamps, entry)) if entry else "\n".join([*text.top, ""])
    amounts, fields, known = {options.stay, options.count, *options.weight}, [], {}
    names = ["", *dict.fromkeys(options.named)]
    for place, name in enumerate(names):
        is_a_time = name.casefold() in ("", *_TIME_NAMES, _SECOND_TIME)
        if name == options.end or (is_a_time and name not in {options.by, *amounts}):
            field, kind = _times((name,) if name else options.column, stamps, top, options)
            known[place] = {"kind": kind, "is_log": True} if kind else dict[str, Any]()
        else:
            field = _field(name, stamps, top, is_amount=name in amounts)
        fields.append(field)
    if not (sample := list(filter(None, fields[0](top)))):
        raise InputError("no line has a time; time_format (--time-format) reads other forms")
    if not (options.column or options.end) and (second := _second_times(stamps, top, options)):
        other = next(filter(None, second(top)))
        options.report.warn(
            f"its lines have a second time, like {shown(other)}, and the first is read. If "
            f"the second is when each event began, set column (--column) to {_SECOND_TIME}"
        )

    def parts(wanted: list[int] | None) -> Iterator[pa.Table]:
        line = 1
        for block in _entries(text, stamps, entry) if entry else text.blocks():
            found = {place: fields[place](block) for place in wanted or range(len(fields))}
            lines = np.arange(line, line := line + len(found[0]))
            rows = part(lines, {place: text_array(texts) for place, texts in found.items()})
            if not all(found[0]):  # blank lines and comments go; other lines are counted later
                pairs = zip(found[0], block.split("\n"), strict=False)
                kept = [bool(time) or text.strip()[:1] not in ("", "#") for time, text in pairs]
                rows = rows.filter(to_arrow(np.array(kept)))
            yield rows

    # Unix seconds, or seconds since boot in brackets, as dmesg prints them.
    unit = known[0].get("kind") == NUMBER and epoch_unit(np.array(sample, float))
    in_seconds = unit == "s" or (unit is None and f"{sample[0]}]" in top)
    known[0] |= {"unit": "s" if in_seconds else None, "label": "the times of the log"}
    described = replace(options, decimal=options.decimal or ".")
    return Table(list(enumerate(names)), parts, described, known, is_log=True)


def _times(
    columns: tuple[str, ...], stamps: Stamps, top: str, options: Options
) -> tuple[Field, str | None]:
    """The field that these columns make, and its kind if it is sure to hold times and not gaps."""
    names = [column.casefold() for column in columns]
    if names == [_SECOND_TIME]:
        if not (second := _second_times(stamps, top, options)):
            raise InputError(f"its lines have one time each, so there is no {_SECOND_TIME}")
        return second, DATE
    if all(name in _TIME_NAMES or (stamps.is_access_log and name == "2") for name in names):
        return stamps.field, None if stamps.may_be_gaps else stamps.kind
    each = [_field(column, stamps, top) for column in columns]

    def joined(block: str) -> list[str]:
        return list(map(" ".join, zip(*(field(block) for field in each), strict=True)))

    kinds = Counter(filter(None, map(options.kind_of, joined(top))))
    if not kinds and each[1:]:  # a date and its time may be one word already
        del each[1:]
        kinds = Counter(DATE for word in joined(top) if kind_of(word) == DATE and ":" in word)
    if not kinds or (options.time_format and DATE not in kinds):
        cure = "without column (--column) the time of each line is found"
        raise InputError(f"{shown(' + '.join(columns))} holds no numbers or known dates; {cure}")
    kind = DATE if options.time_format else kinds.most_common(1)[0][0]

    def field(block: str) -> list[str]:
        return [word if options.kind_of(word) == kind else "" for word in joined(block)]

    return field, DATE if kind == DATE else None


def _second_times(stamps: Stamps, top: str, options: Options) -> Field | None:
    """The field of a second, different timestamp, if nearly every line has one."""
    first = f"{stamps.before}(?:{stamps.form}){_END}"
    rests = [rest[:-1] for rest in re.findall(f"(?m)^{first}(.*\n)", top, FLAGS)[:_QUICK_LOOK]]
    with suppress(InputError):
        later = _find_stamps(rests, options.time_format)
        if later and later.kind == DATE and later.count_in(rests) >= _NEARLY_ALL * len(rests):
            second = Stamps(first + later.before, later.form).field
            if DATE in map(kind_of, second(top)) and second(top) != stamps.field(top):
                return second
    return None


def _start_of_an_entry(lines: list[str], stamps: Stamps) -> str | None:
    """If each time has a comment line to itself, the text that always begins the next line.

    Such logs leave out a time that has not changed, so that text, not the time, marks an event.
    """
    timed = [(i, time) for i, time in enumerate(stamps.field("\n".join(lines))) if time]
    are_alone = all(lines[i].startswith("#") and lines[i].rstrip().endswith(t) for i, t in timed)
    starts = {re.findall(r"^\W*\w*", lines[i + 1])[0] for i, _ in timed if are_alone}
    return min(starts) if timed[1:] and len(starts) == 1 and min(starts).startswith("#") else None


def _entries(text: Text, stamps: Stamps, start: str) -> Iterator[str]:
    """Blocks in which an entry's first line has the latest time and all the entry's comments.

    The other lines are left blank, so that each keeps its number.
    """
    latest, lines, entry = "", list[str](), -1
    for block in text.blocks():
        for line, time in zip(block.split("\n"), stamps.field(block), strict=False):
            if not time and line.startswith(start):
                if len(lines) > SAMPLE and entry >= 0:
                    yield "\n".join([*lines, ""])
                    lines = []
                entry = len(lines)
            lines.append(latest if entry == len(lines) else "")
            if time:
                latest = line
            elif line.startswith("#") and entry >= 0:
                lines[entry] += f" {line}"
    yield "\n".join([*lines, ""])


def _matched(pattern: str) -> Field:
    """A field that is the only group of `pattern`, matched from the start of each line."""
    return re.compile(rf"(?:{pattern})?+.*\n", FLAGS).findall


def _field(name: str, stamps: Stamps, top: str, is_amount: bool = False) -> Field:
    """The field of each line that `name` refers to. An amount may be followed by its unit."""

    def lines_with(pattern: str) -> int:
        return sum(map(bool, _matched(pattern)(top)))

    folded, word = name.casefold(), int(name) if re.fullmatch(r"[1-9][0-9]{0,5}", name) else 0
    if stamps.is_access_log and (word or folded in _ACCESS_COLUMNS):
        if word > len(_ACCESS_COLUMNS):
            raise unknown("column", name, _ACCESS_COLUMNS)
        # The name of a virtual host may come before the usual three words.
        hosts = lines_with(rf"(?!{_ADDRESS},? |\S*:\S*:)(\S+) [^\s-]\S* \S+ \S+ \[")
        client = r"\S+ " * (2 * hosts > top.count("\n")) + r"([^\s,]+)"
        fields = [_matched(client), stamps.field, *map(_matched, _OF_A_REQUEST)]
        return fields[word - 1 if word else _ACCESS_COLUMNS.index(folded)]
    if word:
        return lambda block: ["".join(words(t)[word - 1 : word]) for t in block.split("\n")[:-1]]
    key = rf".*?(?<![\w.]){re.escape(name)}"
    value = rf'"?((?<="){_QUOTED}|{_AMOUNT if is_amount else _VALUE})'
    after = rf"{stamps.before}(?:{stamps.form})\S* +"
    patterns = _FIELDS | {"host": rf"{after}(\S+)", "program": rf"{after}\S+ +([^\s\[:]+)"}
    # Syslog's heading names the host that logged, which may be an address too.
    in_message = rf"{after}\S+ +[^\s\[:]+(?:\[\d+\])?: {_FIELDS['client']}"
    if folded == "client" and 2 * lines_with(_NAMED_CLIENT) > lines_with(_FIELDS["client"]):
        patterns["client"] = _NAMED_CLIENT
    elif folded == "client" and lines_with(in_message):
        patterns["client"] = in_message
    for pattern in (f"{key}={value}", patterns.get(folded), f'{key}"?: *{value}'):
        if pattern and lines_with(pattern):
            return _matched(pattern)
    own = _ACCESS_COLUMNS if stamps.is_access_log else patterns
    raise InputError(
        f"no line has a {shown(name)}: this log's fields are {', '.join(own)}, "
        "the key of a key=value or of a Label: value, and the number of a word"
    )
