"""A book's numbers and dates, from the forms that people and spreadsheets write to one plain form."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa

from bayesterm.data.parsing.dates import Written, split_date, to_days
from bayesterm.data.parsing.numerals import is_missing, is_number, parse_numbers
from bayesterm.errors import DataError
from bayesterm.pricing.trades.written import number

type Trade = dict[str, str]
"""A row's filled cells, by the field that each holds."""

RATES = ("coupon", "strike", "fixing")
DECIMAL = "decimal"
"""The unit of a column whose name says that 0.04 is 4%."""

_CURRENCY_SIGN = re.compile("[$€£¥]")
_DIGITS = re.compile(r"[.,]?[0-9](?:[0-9.,]|['’ ](?=[0-9]))*(?:[eE][-+]?[0-9]{1,2})?")
_SIGNS = {"percent": "%", "bp": "bp", "": ""}
_LOOSE = ("dotted", "slashed")
"""The styles of date that do not show whether the day or the month comes first."""
_DOUBTFUL = 0.1
"""Coupons of 0.1% and of 10% are both common, but those of 0.04% and of 40% are not."""
_CENTURY_TURN = 80
"""Two-digit years below this are in the 2000s. Unlike a panel's dates, a trade's dates reach far into the future."""


def is_blank(text: str) -> bool:
    """Whether a cell leaves its term out. A spreadsheet's error, such as #N/A, may hide a value, and does not."""
    return is_missing(text) and not re.search(r"[#$?x]", text.lower())


def plain_number(text: str, unit: str = "") -> str:
    """A rate or a count with a decimal point, and with `unit` if it has none of its own. Other text is kept."""
    digits, sign, suffix = _parts(text)
    if not digits or digits.count(",") + digits.count(".") > 1:
        return text
    return sign + digits.replace(",", ".") + (suffix or unit.removeprefix(DECIMAL))


def check_units(trades: Mapping[str, Trade], units: Mapping[str, str]) -> None:
    """Refuse rates that could be a hundred times larger or smaller. `trades` are by place, and `units` by field."""
    rates = [rate for place, trade in trades.items() for rate in _rates(place, trade)]
    plain = [rate for rate in rates if not rate.unit]
    # A spreadsheet shows 4% but stores 0.04, also in a column that is named for percent.
    headed = [rate for rate in plain if units[rate.field] not in ("", DECIMAL)]
    if headed and all(rate.size < _DOUBTFUL for rate in headed):
        place, field, text, _, _ = headed[0]
        raise DataError(
            f"The {field} {text!r} in {place} could be a decimal or in {units[field]}, because a spreadsheet stores 4% "
            f"as 0.04. Write {text}{units[field]} as text in the cell, or, if it means {100 * headed[0].size:g}%, name "
            f"the column '{field} ({DECIMAL})'."
        )
    low = {rate.place for rate in rates if rate.unit and rate.size < 0.01}
    for place, field, text, size, _ in plain:
        if not units[field] and (size >= _DOUBTFUL or "%" in units.values() or place in low):
            raise DataError(
                f"The {field} {text!r} in {place} could be a decimal or in %. Write each rate with its unit, as in "
                f"4.5% or 450bp, or name the column '{field} (%)', '{field} (bp)' or '{field} ({DECIMAL})'."
            )


class _Rate(NamedTuple):
    """A rate with the `unit` that its cell gives. Its `size` is a decimal if there is one, and else as written."""

    place: str
    field: str
    text: str
    size: float
    unit: str


def _rates(place: str, trade: Trade) -> Iterator[_Rate]:
    """Those that are not zero. The strike of an option on a bond is a price."""
    for field in () if trade.get("type", "").lower() in ("call", "put") else RATES:
        for text in map(str.strip, trade.get(field, "").split("/") if field == "fixing" else [trade.get(field, "")]):
            if isinstance(value := number(plain_number(text)), float) and value:
                yield _Rate(place, field, text, abs(value), _parts(text)[2])


def check_currency(notionals: Iterable[str]) -> None:
    """Refuse amounts with different currency signs."""
    if len(signs := set(_CURRENCY_SIGN.findall(unicodedata.normalize("NFKC", "".join(notionals))))) > 1:
        raise DataError(f"The notionals are in {mixed_currencies(signs)}")


def mixed_currencies(currencies: set[str]) -> str:
    """The end of a message."""
    some = " and ".join(currency.upper() for currency in sorted(currencies)[:3])
    return f"{some}, but one curve values the whole book. Make a book for each currency."


def amount(text: str) -> float:
    """A notional whose marks stand for thousands where they can, or NaN."""
    digits, sign, _ = _parts(text)
    return max(_readings(digits).values(), default=math.nan) * (-1 if sign else 1)


def decimal_marks(notionals: Iterable[str], rates: Iterable[str], separator: str) -> set[str]:
    """The decimal marks that the notionals show beyond doubt, or else those of the rates, or else the separator's."""
    readings = [_readings(_parts(text)[0]) for text in notionals]
    of_notionals = {mark for marks in readings if len(marks) == 1 for mark in marks}
    of_rates = {mark for text in rates for mark in ",." if mark in _parts(text)[0]}
    return of_notionals or of_rates or {";": {","}, ",": {"."}}.get(separator, set())


def notional(text: str, marks: set[str], separator: str) -> float:
    """An amount, with or without marks for thousands. `marks` are the book's `decimal_marks`."""
    if not text:
        raise DataError("The row has no notional. Give a number such as 1e6, negative if it is short.")
    digits, sign, unit = _parts(text)
    readings = _readings(digits)
    if unit or not readings:
        raise DataError(f"The notional cannot be {text!r}. Give a number such as 1e6, negative if it is short.")
    small, large = min(readings.values()), max(readings.values())
    mark = next(iter(marks)) if len(marks) == 1 else ""
    # Few notionals have three decimals, so only a plain CSV file's are believed.
    if small != large and readings.get(mark) != large and (mark, separator) != (".", ","):
        raise DataError(
            f"The notional {text!r} could be {sign}{large:.0f} or {sign}{small:g}. Write it without a mark for "
            "thousands, or with more or fewer than three decimals."
        )
    return readings.get(mark, large) * (-1 if sign else 1)


def plain_dates(places: Mapping[str, str], order: str | None, *, workbook: bool) -> tuple[dict[str, str], list[str]]:
    """As year-month-day, those texts that are dates; and notes on what was inferred. `places` says where each is."""
    found = {text: _with_century(written, order) for text in places if (written := split_date(text))}
    if dayless := [text for text, written in found.items() if written.day is None]:
        raise DataError(f"{dayless[0]!r} in {places[dayless[0]]} has no day. Write the date as 2034-05-15.")
    loose = {text: written for text, written in found.items() if written.style in _LOOSE}
    firm = {text: written for text, written in found.items() if text not in loose}
    swappable = [text for text, written in firm.items() if written.day in {*range(1, 13)} - {written.month}]
    if workbook and loose and swappable:
        text = next(iter(loose))
        raise DataError(
            f"{text!r} in {places[text]} is text, but {swappable[0]!r} in {places[swappable[0]]} is a date, whose day "
            "and month the spreadsheet may have swapped. Check the dates, and enter them all in one way."
        )
    # Apart, because `to_days` takes two forms that are out of order for a mistake, and trades have no order.
    (some, notes), (others, more) = _days(loose, places, order), _days(firm, places, order)
    return some | others, notes + more


def _days(dates: dict[str, Written], places: Mapping[str, str], order: str | None) -> tuple[dict[str, str], list[str]]:
    texts = list(dates)
    if not texts:
        return {}, []
    try:
        days, notes = to_days(texts, list(dates.values()), lambda k: places[texts[k]], order)
    except DataError as error:
        named = next((text for text in texts if repr(text) in str(error)), texts[0])
        raise DataError(str(error) if places[named] in str(error) else f"In {places[named]}: {error}") from None
    return dict(zip(texts, map(str, days), strict=True)), notes


def _with_century(written: Written, order: str | None) -> Written:
    def full(year: int) -> int:
        return year if year >= 100 else year + (2000 if year < _CENTURY_TURN else 1900)

    if order == "ymd" and written.style in _LOOSE:  # the year stands in the day's place
        return written._replace(day=full(written.day or 0))
    return written._replace(year=full(written.year))


def _parts(text: str) -> tuple[str, str, str]:
    """A number's digits with their marks, its minus sign and its unit. All are empty for other text."""
    text = _CURRENCY_SIGN.sub("", unicodedata.normalize("NFKC", text))
    if len(found := _DIGITS.findall(text)) != 1 or not is_number(frame := _DIGITS.sub("1", text)):
        return "", "", ""
    return found[0], *_sign_and_unit(frame)


@lru_cache
def _sign_and_unit(frame: str) -> tuple[str, str]:
    """Of a number with 1 for its digits. The panels' reader would take some amounts, such as 9999, as missing."""
    one = parse_numbers(pa.array([frame], pa.large_string()), str)
    return "-" if one.values[0] < 0 else "", _SIGNS[one.unit]


def _readings(digits: str) -> dict[str, float]:
    """The value under each decimal mark with which the digits form a number."""
    readings = {}
    for mark, other in (".,", ",."):
        whole = rf"[0-9]*|[1-9][0-9]{{0,2}}([{other}'’ ])(?:(?:[0-9]{{3}}\1)*|(?:[0-9]{{2}}\1)*)[0-9]{{3}}"
        if digits and re.fullmatch(rf"(?:{whole})(?:[{mark}][0-9]*)?(?:[eE].+)?", digits):
            readings[mark] = float(re.sub(f"[{other}'’ ]", "", digits).replace(",", "."))
    return readings
