"""Text files: their encoding, their separator and their cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, tee

import chardet

from bayesterm.data.formats.grid import BLANKS, Grid
from bayesterm.data.formats.json_records import json_grid
from bayesterm.data.limits import check_cells
from bayesterm.data.parsing.dates import split_date
from bayesterm.data.parsing.names import is_tenor
from bayesterm.data.parsing.numerals import is_number
from bayesterm.errors import DataError, SettingError

# A table has few words to judge by, so the detector chooses among the encodings of the languages whose names are read.
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_ENCODINGS = (*_UNICODE, "cp1252", "iso8859-1", "cp932", "euc_jis_2004", "gb18030")
# Its models take figures and separators for signs of Japanese, so it is shown spaces in their place.
_FIGURES = b"0123456789.,;-/:\t\r\n"
_WORDS_ONLY = bytes.maketrans(_FIGURES, b" " * len(_FIGURES))
# Between white space, these are one cell although they hold a space.
_TOKEN = re.compile(
    r'"[^"]*"(?!\S)|#N/A N/A|(?:\d\d? [a-z]{3,9}|[a-z]{3,9}(?: \d\d?,)?) (?:19|20)\d\d(?!\S)'
    r"|\S+(?: (?:\d\d?:\d\d\S*(?: [AP]M)?|%|bps?|mos?|months?|yrs?|years?|wks?|weeks?|curncy|index|govt)(?!\S))?",
    re.IGNORECASE,
)


def text_grid(data: bytes, encoding: str | None) -> Grid:
    """The cells of a delimited or whitespace-separated file, or of JSON."""
    text, guess = _decode(data, encoding)
    if re.match(r"(?i)\s*<(?:!|\?xml|html|head|body|table|div)", text[:5000]):
        raise DataError("This is a web page or XML, not a table. Save the data as CSV or xlsx.")
    if re.match(r'\s*[\[{]\s*[\[{"]', text[:5000]):
        return replace(json_grid(text), guessed_encoding=guess)
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    check_cells(text.count("\n"), 1)
    declared = re.match(r'"?sep=(.)"?\n', text)
    separator = declared[1] if declared else _separator(text)
    simple = separator != " " and '"' not in text
    grid = Grid.from_text(text, separator) if simple else Grid.from_rows(_rows(_lines(text), separator))
    notes = (f"Text decoded as {guess}; encoding overrides this.",) if guess else ()
    return replace(grid, noun="line", separator=separator, notes=notes, guessed_encoding=guess)


def _decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and its encoding if that is a guess."""
    name = (
        encoding
        or chardet.detect(data.translate(_WORDS_ONLY), max_bytes=len(data), include_encodings=_ENCODINGS)["encoding"]
    )
    try:
        if not name or "\0" in (text := data.decode(name).lstrip("\ufeff")):
            raise DataError("This is not a table in text, Excel or Parquet form: it holds binary data.")
    except LookupError:
        raise SettingError(f"encoding cannot be {encoding!r}. Give one such as utf-8, cp1252 or cp932.") from None
    except UnicodeError as error:
        raise DataError(f"The file is not {name} text, or is cut short ({error}). Set encoding.") from None
    sure = encoding or data.isascii() or name.lower().startswith("utf")
    return text, "" if sure else name


def _lines(text: str) -> Iterator[str]:
    """The lines, a megabyte at a time, since StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _separator(text: str) -> str:
    """The separator under which most of a sample falls into dates, maturities and numbers."""
    middle = len(text) // 2
    parts = (text[:20_000], text[middle : middle + 20_000], text[-20_000:])
    lines = [line[:2000] for part in parts for line in part.split("\n")[:25]] + parts[2].split("\n")[-25:]

    def score(separator: str) -> int:
        rows = ([cell.strip(BLANKS) for cell in _cells(line, separator)[:12]] for line in lines)
        return sum(len(cell) for row in rows if len(row) > 1 for cell in row if _is_value(cell))

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] >= 0.6 * score(" ") else " "


def _is_value(cell: str) -> bool:
    return bool(cell and (is_number(cell) or split_date(cell) or is_tenor(cell)))


def _cells(line: str, separator: str) -> list[str]:
    """The cells of one line. The separator " " stands for any white space."""
    if separator != " ":
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip('"') for cell in _TOKEN.findall(line)] if re.search(r'[A-Za-z"%:]', line) else line.split()


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of its first line."""
    if separator == " ":
        yield from enumerate((_cells(line, separator) for line in lines), 1)
        return
    parsed, raw = tee(lines)
    reader = csv.reader(parsed, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            row_lines = list(islice(raw, reader.line_num - number + 1))
            if (len(row_lines) > 1 or row_lines[0].count('"') % 2) and _hides_rows(row, row_lines, separator):
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"A quotation mark in line {number} is not closed, and hides what follows it. Close it or remove it."
        ) from None


def _hides_rows(row: list[str], lines: list[str], separator: str) -> bool:
    """Whether a quoted cell runs on by mistake: it never ends properly, or its lines look like rows of data."""

    def parts(line: str) -> list[str]:
        return [part.strip(BLANKS) for part in line.split(separator)]

    if later := [parts(line) for line in lines[1:] if line.strip()]:
        try:
            next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            return True
        if all(len(cells) == len(parts(lines[0])) > 2 and any(map(_is_value, cells)) for cells in later):
            return True
    inner = (parts(line) for cell in row if "\n" in cell for line in cell.split("\n") if separator in line)
    return any(sum(map(_is_value, cells)) > 1 or any(map(split_date, cells[:3])) for cells in inner)
