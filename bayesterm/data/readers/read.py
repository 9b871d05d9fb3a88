"""Reading panels from files."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesterm.data.assemble import Options, assemble, check_currencies, column_order, listing
from bayesterm.data.columns import choose
from bayesterm.data.panel import Panel
from bayesterm.data.parsing.dates import ORDERS
from bayesterm.data.parsing.meaning import MAPPING, Meaning
from bayesterm.data.parsing.units import unit_changes
from bayesterm.data.readers import selection, svensson
from bayesterm.data.readers.series import tabulate
from bayesterm.data.readers.sheets import Opener, Source, about
from bayesterm.data.tenors import to_years
from bayesterm.errors import DataError, SettingError, warn

type PathLike = str | os.PathLike[str]


def read_panel(
    path: PathLike | Iterable[PathLike],
    kind: str | None = None,
    *,
    unit: str | None = None,
    maturity_unit: str | None = None,
    sheet: str | int | Iterable[str | int] | None = None,
    columns: selection.Columns = None,
    maturities: float | str | Iterable[float | str] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    compounding: int | str | None = None,
    frequency: int | str | None = None,
    day_count: str | None = None,
    quote: str | None = None,
    strike: float | str | None = None,
    shift: float | None = None,
    convention: str | None = None,
    rate: str | None = None,
) -> Panel:
    """A panel from a text, JSON, Excel or Parquet file as its publisher wrote it, or from several files joined.

    Every option may be left out: where the file does not settle a matter, the error names the option that does.

    Parameters
    ----------
    path : str, path, or a list of them
        The files. Their content decides the format, not their names.
    kind : {"zero", "par", "swap", "deposit", "cap", "swaption", "cds", "corporate"}, optional
        What is quoted. It is never guessed from the numbers.
    unit : {"decimal", "percent", "bp"}, optional
        The unit of the quotes in the file.
    maturity_unit : {"years", "months", "weeks", "days"}, optional
        The unit of bare numbers that name columns.
    sheet : str, int, or a list of them, optional
        A sheet's name, a part of it, a pattern, or its position from 0. Several sheets are joined.
    columns : str, list or dict, optional
        The series to keep: by name, word of the name ("USD"), pattern ("SVENPY*"), maturity, kind or position
        ("column 2", counted from 1). A mapping such as ``{"long rate": "swap 10Y"}`` also says what each is, and
        overrules the file.
    maturities : float, str, or a list of them, optional
        Years or labels. For Svensson parameters, where to evaluate the curve. For a file with no header, the
        maturity of each column in turn. For any other file, the maturities to keep.
    date_order : {"dmy", "mdy", "ymd"}, optional
        For dates such as 01/02/03.
    encoding : str, optional
        A text file's encoding.
    compounding, frequency, day_count, quote, strike, shift : optional
        The conventions of the quotes, as in `Column`.
    convention : str, optional
        A market, such as "USD-SOFR", "EUR-EURIBOR" or "ISDA", whose standard contracts these are. Instruments
        priced from a fit then take it. "textbook" drops the one that a ticker or a name implies.
    rate : {"term", "compounded"}, optional
        Of caps, as in `Column`.

    Returns
    -------
    Panel
        Decimals, of shape (dates, columns). Dates and columns without any quote are left out. Its `notes` list all
        that was inferred.

    Raises
    ------
    DataError
        If the file is damaged, or cannot be read without guessing.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "rates.csv")
    >>> _ = path.write_text("Datum;kurz;10 Jahre\\n30.01.2023;2,1;2,3\\n28.02.2023;2,5;2,6\\n")
    >>> panel = bt.read_panel(path, kind="zero", columns=["kurz=3M", "10Y"])
    >>> panel.labels, panel.values.tolist()
    (['3M', '10Y'], [[0.021, 0.023], [0.025, 0.026]])
    """
    options = Options(
        kind, unit, maturity_unit, compounding, frequency, day_count, quote, strike, shift, convention, rate
    )
    order = None if date_order is None else choose("date_order", date_order, list(ORDERS))
    asked: list[float | str] = selection.as_list(maturities)
    years = list(dict.fromkeys(map(to_years, asked)))
    wanted = selection.wishes(columns)
    opener = Opener(selection.as_list(sheet), encoding, order, selection.mapped(wanted), options)
    sources = [source for one in file_paths(path) for source in opener.sources(one)]
    if asked and not wanted and not any(source.headed for source in sources):
        sources, years = [_named_in_turn(source, asked, options) for source in sources], []
    sources = _joined_parameters(_narrowed(sources, wanted, options))
    quoted = []
    for source in sources:
        with about(source.name):
            quoted.append(_quotes(source, years, options))
    meanings = [meaning for _, _, some in quoted for meaning in some]
    check_currencies(meanings)
    kind_is_used = any(meaning.kind in ("", options.kind) for meaning in meanings)
    panels = []
    for source, (days, values, some) in zip(sources, quoted, strict=True):
        settled = kind_is_used and all(meaning.kind not in ("", options.kind) for meaning in some)
        with about(source.name, source.guesses):
            file_options = replace(options, kind=None) if settled else options
            dates, values, described, notes = assemble(days, values, some, file_options, from_file=True)
            panels.append(Panel(dates, values, described, (*source.notes, *notes)))
    panel = panels[0].join(*panels[1:]) if panels[1:] else panels[0]
    options.check_used(panel.columns)
    return _finished(panel, years)


def file_paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    paths: list[PathLike] = selection.as_list(given)
    if not paths or not all(isinstance(one, str | os.PathLike) for one in paths):
        raise SettingError("A reader takes a file's path or a list of paths. For a frame, use Panel.from_frame.")
    if addresses := [one for one in paths if "://" in str(one)]:
        raise DataError(f"{addresses[0]} is an address, not a file. Download it first.")
    return [Path(one).expanduser() for one in paths]


def _finished(panel: Panel, years: list[float]) -> Panel:
    """The panel in order of maturity, with a warning if parts of it seem to be in different units."""
    if years:
        panel = panel.select(years)
    order = sorted(range(len(panel.columns)), key=lambda j: column_order(panel.columns[j]))
    quoted = np.isfinite(panel.values).any(axis=1)
    dates, values, columns = panel.dates[quoted], panel.values[quoted][:, order], [panel.columns[j] for j in order]
    doubts = unit_changes(dates, values, columns)
    for doubt in doubts:
        warn(doubt)
    return Panel(dates, values, tuple(columns), (*_fewer(panel.notes), *doubts))


def _fewer(notes: Sequence[str]) -> list[str]:
    """Of more than 20 notes that differ only in their numbers, as with a sheet a day, the first."""
    forms = [re.sub(r"[-\d.,]+", "", note) for note in notes]
    counts = Counter(forms)
    return [note for i, note in enumerate(notes) if counts[forms[i]] <= 20 or forms.index(forms[i]) == i]


def _named_in_turn(source: Source, maturities: list[float | str], options: Options) -> Source:
    if len(maturities) != len(source.series):
        raise DataError(
            f"{source.name}: There is no header, so maturities must name all {len(source.series)} columns of quotes, "
            f"not {len(maturities)}. To read only some, say what each is with columns, as in 'column 2=3M'."
        )
    pairs = zip(source.series, maturities, strict=True)
    return replace(source, series=[selection.renamed(one, str(name), options.maturity_unit) for one, name in pairs])


def _narrowed(sources: list[Source], wanted: list[str], options: Options) -> list[Source]:
    if not wanted:
        return sources
    met: set[str] = set()
    narrowed = [replace(s, series=selection.named(s.series, wanted, options.maturity_unit, met)) for s in sources]
    if unmet := [wish for wish in wanted if wish not in met]:
        names = list(dict.fromkeys(one.meaning.name for source in sources for one in source.series))
        raise DataError(f"No column matches {listing(unmet)}. There are {listing(names, 30)}.")
    return [source for source in narrowed if source.series]


def _joined_parameters(sources: list[Source]) -> list[Source]:
    """Files that each hold some of a curve's parameters, as one source."""
    parts = [s for s in sources if s.series and all(one.meaning.parameter for one in s.series) and len(s.series) < 4]
    if len(parts) < 2:
        return sources
    series, notes = [one for s in parts for one in s.series], [note for s in parts for note in s.notes]
    whole = Source(f"{parts[0].name} and {len(parts) - 1} more", series, notes)
    return [whole, *(source for source in sources if not any(source is part for part in parts))]


def _quotes(source: Source, years: list[float], options: Options) -> tuple[np.ndarray, np.ndarray, list[Meaning]]:
    """Days (T,), values as quoted (T, M) and their meanings."""
    left_out: list[str] = []
    series = selection.usable(source.series, options.kind, options.maturity_unit, left_out)
    places = svensson.parameters([one.meaning for one in source.series])
    if places and (not series or (years and options.kind in (None, "zero"))):
        if options.kind not in (None, "zero"):
            raise DataError(f"Svensson parameters give zero yields, not {options.kind} quotes. Leave kind out.")
        days, values, _ = tabulate([source.series[j] for j in places], [])
        return days, *svensson.curves(values, source.series[places[0]].meaning, years, source.notes)
    if not (years and series):
        selection.check_decoded(source.series, series)
    if not series:
        raise DataError(_no_quotes(source, left_out))
    source.notes += left_out
    days, values, signs = tabulate(series, source.notes)
    if not years:
        selection.check_most_kept(source.series, series, values)
    meanings = [replace(one.meaning, unit=sign or one.meaning.unit) for one, sign in zip(series, signs, strict=True)]
    in_words = not any(signs) and all(m.unit == "percent" and not m.publisher for m in meanings)
    if in_words and series[0].grid.sheet and not options.unit and 0 < np.nanmax(np.abs(values), initial=0) < 0.25:
        raise DataError(
            "The sheet says percent, but its values are below 0.25, as when cells hold decimals and only show "
            "them as percent. Set unit to decimal or percent."
        )
    filled = ~np.isnan(values).all(axis=0)
    if filled.any() and not filled.all():
        empty = [meaning.name for meaning, kept in zip(meanings, filled, strict=True) if not kept]
        source.notes.append(f"Left out {listing(empty, 3)}: no quote.")
        values, meanings = values[:, filled], [m for m, kept in zip(meanings, filled, strict=True) if kept]
    return days, values, meanings


def _no_quotes(source: Source, left_out: list[str]) -> str:
    if not source.headed:
        return (
            "The data start with no header. Set maturities to each column's in turn, as in '3M,1Y,10Y', or say what "
            "some are with columns, as in 'column 2=3M'."
        )
    if lacking := svensson.missing([one.meaning for one in source.series]):
        return f"The curve's parameters {listing(lacking)} are missing. If each has a file, read them all together."
    return (
        f"There is no column of quotes. {' '.join(left_out)} Name each column by its maturity, such as 3M or 10Y, "
        f"or say what it is {MAPPING}."
    )
