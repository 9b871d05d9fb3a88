"""Choosing the series that go into the panel."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import cast

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayesterm.data.assemble import listing
from bayesterm.data.parsing.meaning import MAPPING, SPREAD, Evidence
from bayesterm.data.parsing.names import is_tenor, plain_name, read_name
from bayesterm.data.parsing.numerals import is_number
from bayesterm.data.parsing.units import bare_years
from bayesterm.data.readers.series import Series
from bayesterm.errors import DataError

type Columns = str | Iterable[str | float] | Mapping[str, str | float] | Mapping[int, str | float] | None

_CLOSE = re.compile(r"(?:px )?(?:last|close|settle|mid)(?: price)?|price")
_BESIDE_CLOSE = re.compile(r"(?:px )?(?:open|high|low|volume|vol\.)(?: price)?")
_NO_MATURITY = "no maturity in the name"
# A wrong encoding keeps plain digits, and turns full-width ones into signs.
_GARBLED = re.compile(r"\d|[^\w\x00-\x7f€–]")
_TICKER = re.compile(r"# (?:index|govt|curncy)\b", re.IGNORECASE)
_PAR_SPREAD = re.compile(r"par[ _]?spread", re.IGNORECASE)
_BESIDE_CDS = re.compile("recovery|rating|depth|score|upfront|coupon|probability", re.IGNORECASE)


def wishes(columns: Columns) -> list[str]:
    """The `columns` option as a list of texts, with "old=new" for a new name."""
    if isinstance(columns, Mapping):
        return [f"{old}={new}" for old, new in columns.items()]
    listed: list[object] = as_list(columns)
    return [str(wish) for wish in listed]


def mapped(wanted: Sequence[str]) -> set[str]:
    """The names that are given a maturity, and their first words, which in a long table are codes."""
    names = [wish.rpartition("=")[0].casefold().strip() for wish in wanted]
    return {part for name in names if name for part in (name, name.split()[0])}


def as_list[T](value: T | Iterable[T] | None) -> list[T]:
    """None, one value or several, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [cast(T, value)]


def named(series: list[Series], wanted: Sequence[str], maturity_unit: str | None, met: set[str]) -> list[Series]:
    """The series that `wanted` names. The wishes that matched something are added to `met`."""
    chosen: dict[int, Series] = {}
    for wish in wanted:
        found, new = _matches(series, wish), ""
        if not found and "=" in wish:
            old, _, new = wish.rpartition("=")
            found = _matches(series, old)
        for i in found:
            chosen[i] = renamed(series[i], new, maturity_unit) if new else series[i]
            met.add(wish)
    return [chosen[i] for i in sorted(chosen)]


def _matches(series: list[Series], wish: str) -> list[int]:
    """By the first of these that finds anything: a whole name, a position, a pattern, a maturity, a word."""
    key = " ".join(wish.casefold().split())
    asked = read_name(wish)
    years = asked.maturity if is_tenor(wish) else asked.number if is_number(wish) else None
    word = re.compile(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])")

    def names(one: Series) -> list[str]:
        return [" ".join(text.casefold().split()) for text in (one.meaning.name, *one.labels)]

    for test in (
        lambda one: key in names(one),
        lambda one: key == f"column {one.column + 1}" or f"column {key}" in names(one),
        lambda one: any(fnmatchcase(name, key) for name in names(one)),
        lambda one: years and abs(one.meaning.maturity - years) < 1e-6 and one.meaning.expiry == asked.expiry,
        lambda one: key in (one.meaning.kind, one.meaning.currency.lower()),
        lambda one: not years and any(map(word.search, names(one))),
    ):
        if found := [i for i, one in enumerate(series) if test(one)]:
            return found
    return []


def renamed(one: Series, name: str, maturity_unit: str | None) -> Series:
    """The series with the maturity, and any kind, in the user's `name`. A bare number is years unless told."""
    meaning = read_name(name)
    if is_number(name.strip()) and meaning.number:
        meaning = replace(meaning, maturity=bare_years(meaning.number, maturity_unit or "years"), number=0.0)
    if not meaning.maturity:
        raise DataError(f"The new name {name!r} has no maturity. Give one such as '10Y' or 'deposit 3M'.")
    kept = replace(one.meaning.without_maturity(), parameter="")
    meaning = replace(meaning.filled(kept), name=one.meaning.name, evidence=Evidence.USER, unusable="")
    return replace(one, meaning=meaning)


def usable(series: list[Series], kind: str | None, maturity_unit: str | None, notes: list[str]) -> list[Series]:
    """The series that are quotes with a maturity. The others are named in a note."""
    series = _discount_rates(_closing_quotes(_credit_spreads(series, kind)))
    timed = [one for one in series if _term(one) and not one.meaning.unusable]
    numbered = _numbered(series, maturity_unit)
    kept = []
    dropped: dict[str, list[str]] = {}
    for one in series:
        meaning = one.meaning
        dated = meaning.maturity or id(one) in numbered
        why = _reason(one) if meaning.unusable or meaning.parameter or not dated else _copy(one, timed)
        if why:
            dropped.setdefault(why, []).append(meaning.name or f"column {one.column + 1}")
        else:
            kept.append(one)
    if {one.meaning.kind for one in kept} == {"zero", "par"} and len({one.meaning.publisher for one in kept}) == 1:
        other = "zero" if kind == "par" else "par"
        if kept[0].meaning.publisher:
            why = f"the same curve as {other} yields, which kind={other!r} reads"
            dropped[why] = [one.meaning.name for one in kept if one.meaning.kind == other]
            kept = [one for one in kept if one.meaning.kind != other]
    notes += [f"Left out {listing(names, 3)}: {why}." for why, names in dropped.items()]
    return kept


def check_decoded(series: list[Series], kept: list[Series]) -> None:
    """Refuse to leave out a column whose maturity may have been lost to a wrong guess of the encoding."""
    for one in _without_maturity(series, kept):
        guess, name = one.grid.guessed_encoding, one.meaning.name
        if guess and not name.isascii() and _GARBLED.search(name):
            raise DataError(
                f"The column {listing([name])} has no maturity in its name, if the text is {guess} as guessed. Set "
                "encoding, such as cp1252 for Western or cp932 for Japanese text, or choose the quotes with columns."
            )


def check_most_kept(series: list[Series], kept: list[Series], values: np.ndarray) -> None:
    """Refuse a curve of which most columns are left out for want of a maturity. `values` are those of the `kept`.

    A column may belong to the curve if its name holds a digit, or its numbers are of the size of the quotes.
    """
    largest = 3 * np.nanmax(np.abs(values), initial=0)

    def like_quotes(one: Series) -> bool:
        sample = [cell.replace(",", ".") for cell in pc.unique(one.cells())[:50].to_pylist() if is_number(cell)]
        return 2 * int((np.abs(pd.to_numeric(sample, errors="coerce")) <= largest).sum()) > len(sample)

    unknown = [one for one in _without_maturity(series, kept) if one.meaning.name]
    lost = [one.meaning.name for one in unknown if re.search(r"\d", one.meaning.name) or like_quotes(one)]
    if len(lost) > len(kept):
        raise DataError(
            f"Only {len(kept)} of {len(kept) + len(lost)} columns have a maturity in their name; {listing(lost, 3)} "
            f"have none. Choose the quotes, or say what each is {MAPPING}. If their numbers are maturities, set "
            "maturity_unit."
        )


def _without_maturity(series: list[Series], kept: list[Series]) -> list[Series]:
    """The series that were left out only because their names give no maturity."""
    read = {(one.column, id(one.rows)) for one in kept}
    others = (one for one in series if (one.column, id(one.rows)) not in read)
    return [one for one in others if not one.meaning.maturity and _reason(one) == _NO_MATURITY]


def _numbered(series: list[Series], maturity_unit: str | None) -> set[int]:
    """The ids of the series whose maturity is a number without a unit.

    Beside plainer maturities, a number inside a name, as in SP500, is none. It is one if several names differ only
    in that number, and they are a vendor's tickers or the user gives the unit.
    """
    numbered = [one for one in series if one.meaning.number]
    alone = {id(one) for one in numbered if any(map(is_number, one.labels))}
    if not alone and not any(one.meaning.maturity for one in series):
        return set(map(id, numbered))
    stems = {id(one): re.sub(r"[\d.]+", "#", one.meaning.name) for one in numbered}
    families = Counter(stems.values())
    alike = {key for key, stem in stems.items() if families[stem] > 1 and (maturity_unit or _TICKER.search(stem))}
    return alone | alike


def _credit_spreads(series: list[Series], kind: str | None) -> list[Series]:
    """A CDS is quoted as its par spread. Only beside plainer quotes is another spread a difference, as ask less bid."""
    credit = [one for one in series if (kind or one.meaning.kind) == "cds" and one.meaning.evidence != Evidence.USER]
    changes = {id(one): "not a spread" for one in credit if _BESIDE_CDS.search(one.meaning.name)}
    changes = changes if len(changes) < len(credit) else {}
    spreads = [one for one in credit if id(one) not in changes and one.meaning.unusable in ("", SPREAD)]
    if par := {id(one): _term(one) for one in spreads if any(map(_PAR_SPREAD.search, one.labels))}:
        terms = set(par.values())
        changes |= {id(one): "" if id(one) in par else "not the par spread" for one in spreads if _term(one) in terms}
    elif not any(one.meaning.maturity and not one.meaning.unusable for one in spreads):
        changes |= {id(one): "" for one in spreads}
    return [_marked(one, changes[id(one)]) if id(one) in changes else one for one in series]


def _discount_rates(series: list[Series]) -> list[Series]:
    """A bill's coupon equivalent repeats its discount rate, and beyond six months it is no simple rate."""
    bills = {_term(one) for one in series if one.meaning.discount}
    repeats = {id(one) for one in series if _term(one) in bills and "coupon equivalent" in plain_name(one.meaning.name)}
    return [_marked(one, "the same bill as its discount rate") if id(one) in repeats else one for one in series]


def _term(one: Series) -> float:
    return one.meaning.maturity or one.meaning.number


def _closing_quotes(series: list[Series]) -> list[Series]:
    """Where a day has a closing quote, its opening, highest and lowest quotes are not wanted."""

    def is_a(one: Series, pattern: re.Pattern[str]) -> bool:
        return one.meaning.evidence != Evidence.USER and any(pattern.fullmatch(plain_name(x)) for x in one.labels)

    if not any(is_a(one, _CLOSE) for one in series):
        return series
    return [_marked(one, "not the closing quote") if is_a(one, _BESIDE_CLOSE) else one for one in series]


def _marked(one: Series, unusable: str) -> Series:
    return replace(one, meaning=replace(one.meaning, unusable=unusable))


def _copy(one: Series, others: list[Series]) -> str:
    """A series of doubtful maturity need not be refused if it only repeats a sure one."""
    for other in others if one.meaning.doubt else []:
        if not other.meaning.doubt and one.cells().equals(other.cells()):
            return f"of doubtful maturity, and a copy of {other.meaning.name!r}"
    return ""


def _reason(one: Series) -> str:
    return one.meaning.unusable or ("a parameter of the curve" if one.meaning.parameter else _NO_MATURITY)
