"""Numbers as people and programs write them, and the marks for a missing one."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesterm.data.formats.grid import distinct, flags
from bayesterm.errors import DataError

_DIGITS = r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(rf"({_DIGITS})(%|bps?)?")
_MISSING = re.compile(
    r"[-.?*_/:x…–—−]*|n[./]?[acdmv]\.?|nan|nat|null|none|nil|missing|<na>|\\n|n/a n/a|(?:bank )?holiday|closed"
    r"|no (?:data|value)(?: available)?|not available|#n/?[av].*|#[a-z/0]+[!?]|\$\$er:.*|k\.a\.|kein wert vorhanden"
)
_SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.99, -99999.0, 999.99, 9999.0, 99999.0)


@dataclass(frozen=True)
class Numbers:
    """One column of cells as numbers.

    unit: "percent" or "bp" if the cells carry that sign.
    comma, point: where a decimal comma and a decimal point first occur, or empty.
    grouped: whether every comma could also mark thousands.
    coded: how many cells held a code for a missing value, such as -999.
    """

    values: np.ndarray
    unit: str = ""
    comma: str = ""
    point: str = ""
    grouped: bool = True
    coded: int = 0


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text.lower()) is not None


def is_number(text: str) -> bool:
    return _match(text) is not None


def parse_numbers(cells: pa.Array, where: Callable[[int], str]) -> Numbers:
    """The cells as floats, NaN where missing. `where` names a cell's place for a message."""
    # A sheet with one date's grid has hundreds of series of one cell, for which Arrow's calls would take all the time.
    if len(cells) == 1 and re.fullmatch(r"[1-8]?[0-9]{1,2}\.[0-9]+", text := cells[0].as_py()):
        return Numbers(np.array([float(text)]), point=f"{text!r} in {where(0)}")
    original = cells
    unit = ""
    plain = flags(pc.match_substring_regex(cells, f"^(?:{_DIGITS})?$"))
    if not plain.all():
        cells, unit = _respelled(cells, plain, where)

    def first(mask: np.ndarray) -> str:
        return f"{original[mask.argmax()].as_py()!r} in {where(int(mask.argmax()))}" if mask.any() else ""

    commas, points = (flags(pc.match_substring(cells, mark)) for mark in ",.")
    grouped = True
    if commas.any():
        grouped = bool(flags(pc.match_substring_regex(cells, r"^-?[1-9][0-9]?,[0-9]{3}$"))[commas].all())
        cells = pc.replace_substring(cells, ",", ".")
    values = pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()).to_numpy(zero_copy_only=False)
    coded = is_sentinel(values)
    values = np.where(coded, np.nan, values)
    return Numbers(values, unit, first(commas), first(points & ~coded), grouped, int(coded.sum()))


def is_sentinel(values: np.ndarray) -> np.ndarray:
    """Where a number is a code for a missing value, such as -999, also after storage in single precision."""
    with np.errstate(over="ignore"):
        return (values.astype(np.float32)[:, None] == np.array(_SENTINELS, dtype=np.float32)).any(axis=1)


def check_marks(columns: Sequence[Numbers], values: np.ndarray) -> list[str]:
    """Refuse columns whose decimal marks disagree or are unclear; else notes on the marks and codes met."""
    comma, point = (next(filter(None, marks), "") for marks in zip(*((n.comma, n.point) for n in columns), strict=True))
    if comma and point:
        raise DataError(f"{comma} has a comma and {point} a point. Use one decimal mark, and none for thousands.")
    if comma and all(numbers.grouped for numbers in columns) and (np.abs(values) >= 100).any():
        raise DataError(f"The comma of {comma} could mark decimals or thousands. Remove the thousands marks.")
    notes = ["Commas taken as decimal marks."] if comma else []
    if coded := sum(numbers.coded for numbers in columns):
        notes.append(f"{coded:,} cell(s) with a code such as -999 taken as missing.")
    return notes


def _respelled(cells: pa.Array, plain: np.ndarray, where: Callable[[int], str]) -> tuple[pa.Array, str]:
    """The cells as plain digits or empty, and the unit whose sign they carried."""
    texts, codes = distinct(cells)
    _, firsts = np.unique(codes, return_index=True)
    signs: dict[str, str] = {}
    for code, (text, row) in enumerate(zip(texts, firsts.tolist(), strict=True)):
        if not plain[row] and is_missing(text):
            texts[code] = ""
        elif text:
            match = _match(text)
            if not match:
                raise DataError(f"{text[:60]!r} in {where(row)} is not a number. Correct it, or leave the cell empty.")
            texts[code] = match[1]
            sign = {"%": "percent", None: ""}.get(match[2], "bp")
            if sign not in signs and float(match[1].replace(",", ".")) not in (0, *_SENTINELS):
                signs[sign] = f"{text!r} in {where(row)}"
    if len(signs) > 1:
        one, other, *_ = signs.values()
        raise DataError(f"{one} and {other} may be in different units. Give every cell the same sign, or none.")
    return pa.array(texts, pa.large_string()).take(codes), next(iter(signs), "")


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(text) or _NUMBER.fullmatch(_plain(text)) if 0 < len(text) < 60 else None


def _plain(text: str) -> str:
    """A number without typographic signs, spreadsheet quoting, accountants' brackets or thousands marks."""
    text = unicodedata.normalize("NFKC", text).lower().lstrip("'=").strip('"')
    text = re.sub(r"(?<![0-9]) | (?![0-9])", "", re.sub("[−–▲△]", "-", " ".join(text.split())))
    text = re.sub(r"^\((.+)\)$|^([0-9.,]+)-$", lambda match: f"-{match[1] or match[2]}", text)
    if grouped := re.fullmatch(r"-?[1-9][0-9]{0,2}([,.' ])[0-9]{3}(?!\1)[.,][0-9]+(?:bps?)?", text):
        return text.replace(grouped[1], "")
    return text
