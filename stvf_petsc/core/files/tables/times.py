"""Dates and times of day, as seconds."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

DAY = 86400.0  # in seconds
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{4}-\d\d"
    rf"|\d\d?[-/ ]{_MONTH}[-/ ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|\d+ days?"
)
_CLOCK = (
    r"(?P<hours>\d+):(?P<minutes>\d\d)(?::(?P<seconds>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r"\s?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)
_TIME = re.compile(rf"(?P<date>{_DATE})?(?:(?:^|t|,? +|_){_CLOCK})?", re.IGNORECASE)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d[:.\d]*)?Z?")
_FIRST_YEAR = 1969  # of the century in which POSIX puts a year of two digits
_EPOCH = date(1970, 1, 1).toordinal()


def is_time(text: str) -> bool:
    return bool(text and _TIME.fullmatch(text))


def to_seconds(texts: Sequence[str], *, day_first: bool) -> np.ndarray:
    """The times in seconds from some origin, with NaN for each text that is no time.

    `day_first` says how to read a date such as 01/02/2024. A clock without a date that goes back by
    more than half a day has passed midnight.
    """
    if all(map(_PLAIN_ISO.fullmatch, texts)):
        try:
            moments = np.array([text.removesuffix("Z") for text in texts], "datetime64")
            return (moments - moments[0]) / np.timedelta64(1, "s")
        except ValueError:  # a day that does not exist, which the slower way finds
            pass
    seconds = np.array([_seconds(text, day_first) for text in texts])
    if np.isfinite(seconds).all() and seconds.min() >= 0 and seconds.max() < DAY:
        return np.unwrap(seconds, period=DAY)
    return seconds


def may_swap_day_and_month(text: str) -> bool:
    """Whether the text starts with a date whose order depends on the country."""
    return bool(re.match(r"\d\d?[-/]\d\d?[-/]", text))


def _seconds(text: str, day_first: bool) -> float:
    time = _TIME.fullmatch(text)
    if not text or time is None:
        return np.nan
    days = _days(time["date"], day_first) if time["date"] else 0
    return days * DAY + (_clock_seconds(time) if time["hours"] else 0)


@lru_cache(maxsize=2)  # a log has many rows of one day
def _days(text: str, day_first: bool) -> float:
    """The days since 1970, or NaN for a date that does not exist."""
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    month_name = re.search("[a-z]{3}", text.lower())
    if "day" in text.lower():  # a duration, as pandas writes it
        return numbers[0]
    if month_name:
        day, year = numbers
        month = _MONTHS.index(month_name[0]) + 1
    elif text[:4].isdecimal():
        year, month, day = [*numbers, 1][:3]
    elif day_first:
        day, month, year = numbers
    else:
        month, day, year = numbers
    if year < 100:
        year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _clock_seconds(time: re.Match[str]) -> float:
    hours = int(time["hours"])
    minutes = int(time["minutes"])
    fraction = float(f"0.{time['fraction'] or 0}")
    if time["fraction"] and not time["seconds"]:  # a stopwatch's 12:34.5 has no hours
        return 60 * hours + minutes + fraction
    if time["half"]:
        hours = hours % 12 + (12 if time["half"].lower() == "pm" else 0)
    if time["zone"]:
        sign = time["zone"][0]
        digits = time["zone"][1:].replace(":", "")
        hours -= int(sign + digits[:2])
        minutes -= int(sign + (digits[2:] or "0"))
    return 3600 * hours + 60 * minutes + int(time["seconds"] or 0) + fraction
