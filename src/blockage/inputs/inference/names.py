"""What the name of a column says about it. Words match whole: "update" holds no "date"."""

import re

_GAPS = re.compile(
    r"(time)?(gap|interval|headway|wait|waiting|delta)s?(time|t)?|between|iat|isi"
    r"|inter(arrival|event|spike)s?(times?)?"
)
_TIMES = re.compile(
    r"(start|end|event|created?|log)?(date|datetime|(time)?stamp)s?|(unix|epoch)(time|stamp|ms)?"
    r"|unixtimestamp|ts|mjd|jd"
)
# These name a point in time in most files, but "service_time" is a length.
_PERHAPS_TIMES = re.compile(r"t|times?|at|when|start|end|begin|onset|created|clock|utc|hour")
_ENDPOINTS = {"start", "end", "begin", "onset", "stop", "at"}
_LENGTHS = {"duration", "elapsed", "latency", "delay", "length"}
_STAYS = {"duration", "dur", "elapsed", "latency", "runtime", "took", "taken", "billsec"}
_STAY_PAIRS = re.compile(r"\b(service|response|request|run|hold(ing)?|talk|handle|exec\w*) time\b")
_ENDS = re.compile(r"end(ed|time|date)?|stop(ped)?|finish(ed)?|completed|closed|exit|departure")
_COUNTS = {"count", "counts", "requests", "hits", "calls", "packets", "events", "arrivals"}
_AMOUNTS = _COUNTS | {"tokens", "bytes", "cores", "cpus", "ncpus", "gpus", "weight"}
_BINS = {"bin", "second", "seconds", "sec", "minute", "hour", "day"}
_UNITS = {"ns": "ns", "us": "us", "µs": "us", "ms": "ms", "s": "s", "min": "min", "h": "h"}
_UNITS |= {"millis": "ms", "msec": "ms", "milliseconds": "ms", "micros": "us", "usec": "us"}
_UNITS |= {"microseconds": "us", "nanos": "ns", "nanoseconds": "ns", "sec": "s", "secs": "s"}
_UNITS |= {"seconds": "s", "mins": "min", "minutes": "min", "hours": "h", "days": "day"}
_YEARS = re.compile(r"(dec|decimal)?(year|yr)s?")


def words_of(name: str) -> list[str]:
    """In lower case, parted at marks, digits and the humps of camelCase."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name).lower()
    return re.findall(r"[^\W\d_]+", re.sub(r"inter[\W_]+(?=arrival|event|spike)", "inter", parted))


def names_gaps(name: str) -> bool:
    return any(map(_GAPS.fullmatch, words_of(name)))


def names_lengths(name: str) -> bool:
    return names_gaps(name) or not _LENGTHS.isdisjoint(words_of(name))


def names_times(name: str) -> bool:
    return any(map(_TIMES.fullmatch, words_of(name)))


def may_name_times(name: str) -> bool:
    return names_times(name) or any(map(_PERHAPS_TIMES.fullmatch, words_of(name)))


def names_an_endpoint(name: str) -> bool:
    """As in "interval_start", which is a time although it speaks of an interval."""
    return not _ENDPOINTS.isdisjoint(words_of(name))


def names_years(name: str) -> bool:
    return any(map(_YEARS.fullmatch, words_of(name)))


def names_days(name: str) -> bool:
    return not {"date", "day"}.isdisjoint(words_of(name))


def names_the_time(name: str) -> bool:
    """As "t", "Time" or "arrival time (s)" do."""
    return bool(re.fullmatch(r"(?i)(event.?|arrival.?)?(t|times?)([\W_].*)?", name))


def may_name_bins(name: str) -> bool:
    return may_name_times(name) or not _BINS.isdisjoint(words_of(name))


def names_stays(name: str) -> bool:
    words = words_of(name)
    return not _STAYS.isdisjoint(words) or bool(_STAY_PAIRS.search(" ".join(words)))


def names_ends(name: str) -> bool:
    return any(map(_ENDS.fullmatch, words_of(name)))


def names_counts(name: str) -> bool:
    return not _COUNTS.isdisjoint(words_of(name))


def names_amounts(name: str) -> bool:
    return not _AMOUNTS.isdisjoint(words_of(name))


def unit_in(name: str) -> str | None:
    """The unit of time that ends a name like "duration_ms"."""
    words = words_of(name)
    return _UNITS.get(words[-1]) if words else None
