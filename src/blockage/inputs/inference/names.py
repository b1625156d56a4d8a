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
