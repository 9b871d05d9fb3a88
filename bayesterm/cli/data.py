"""The commands that look at and fetch data."""

import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesterm.errors import BayestermError

if TYPE_CHECKING:
    from bayesterm.data.panel import Panel

_OPTIONS = "kind|unit|maturity_unit|sheet|columns|maturities|date_order|encoding|quote|compounding"

Kind = Annotated[str | None, typer.Option(help="zero, par, swap, deposit, cap, swaption, cds or corporate.")]
Unit = Annotated[str | None, typer.Option(help="decimal, percent or bp.")]
MaturityUnit = Annotated[str | None, typer.Option(help="years, months, weeks or days, for columns named by numbers.")]
Sheet = Annotated[list[str] | None, typer.Option(help="A sheet's name, or a part of it. Repeat it to join several.")]
Columns = Annotated[
    list[str] | None, typer.Option(help="Series to keep, separated by commas: USD, 10Y, 'SVENPY*' or 'name=swap 10Y'.")
]
Maturities = Annotated[str | None, typer.Option(help="Maturities to keep or to compute, such as 3M,2Y,10Y.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy, mdy or ymd, for dates such as 01/02/03.")]
Encoding = Annotated[str | None, typer.Option(help="A text file's encoding.")]
Compounding = Annotated[str | None, typer.Option(help="Of zero yields: continuous, annual, semiannual.")]
Frequency = Annotated[str | None, typer.Option(help="Payments a year.")]
DayCount = Annotated[str | None, typer.Option(help="ACT/365 or ACT/360.")]
Quote = Annotated[str | None, typer.Option(help="price, normal_vol or black_vol; zero or par for corporate yields.")]


class Layout(StrEnum):
    text = "text"
    csv = "csv"
    json = "json"


def with_flags(message: str) -> str:
    """A message about `read_panel`'s arguments, worded for the command line."""

    def flag(name: str) -> str:
        return "--" + name.replace("_", "-")

    message = re.sub(rf"\b({_OPTIONS})='([^']*)'", lambda match: f"{flag(match[1])} {match[2]}", message)
    named = rf"(?:(?<=[Ss]et )|(?<=with )|(?<=; ))({_OPTIONS})(?=[.,:]| to | overrides| chooses)"
    return re.sub(named, lambda match: flag(match[1]), message)


def read_files(files: list[Path], **options: Any) -> "Panel":
    """`read_panel` for options as they are typed: lists are separated by commas, and messages name flags."""
    from bayesterm.data.read import read_panel

    for name in ("columns", "maturities"):
        if given := options.get(name):
            texts = [given] if isinstance(given, str) else given
            options[name] = [part.strip() for text in texts for part in text.split(",") if part.strip()]
    try:
        return read_panel(files, **options)
    except BayestermError as error:
        raise type(error)(with_flags(str(error))) from None


def inspect(
    files: Annotated[list[Path], typer.Argument(help="Files of quotes. Several are joined.")],
    kind: Kind = None,
    unit: Unit = None,
    maturity_unit: MaturityUnit = None,
    sheet: Sheet = None,
    columns: Columns = None,
    maturities: Maturities = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
    compounding: Compounding = None,
    frequency: Frequency = None,
    day_count: DayCount = None,
    quote: Quote = None,
    layout: Annotated[Layout, typer.Option("--format", help="csv and json give rates as decimals.")] = Layout.text,
) -> None:
    """Show what is read from files of quotes, what was inferred, the gaps, and quotes that look wrong."""
    import warnings

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are listed as suspects
        panel = read_files(
            files,
            kind=kind,
            unit=unit,
            maturity_unit=maturity_unit,
            sheet=sheet,
            columns=columns,
            maturities=maturities,
            date_order=date_order,
            encoding=encoding,
            compounding=compounding,
            frequency=frequency,
            day_count=day_count,
            quote=quote,
        )
    typer.echo(_description(panel, layout))


def _description(panel: "Panel", layout: Layout) -> str:
    import json

    from bayesterm.data import quality

    table, suspects = quality.coverage(panel), quality.suspects(panel)
    if layout == Layout.csv:
        return table.to_csv(index=False, lineterminator="\n").rstrip()
    inferred = [with_flags(note) for note in panel.notes if note not in suspects]
    sections = {"inferred": inferred, "gaps": quality.gaps(panel), "suspects": suspects}
    if layout == Layout.json:
        columns = json.loads(table.to_json(orient="records", double_precision=15))
        return json.dumps({"dates": len(panel), "columns": columns, **sections}, indent=2)
    shown = table.to_string(index=False, na_rep="", formatters=dict.fromkeys(("low", "high"), "{:.3%}".format))
    lines = [repr(panel).splitlines()[0], "", shown]
    for title, items in sections.items():
        lines += ["", f"{title.capitalize()}:{'' if items else ' none'}", *(f"  {item}" for item in items)]
    return "\n".join(lines)


def download(
    source: Annotated[str, typer.Argument(help="fed, treasury, treasury:2020-2024, fred:DGS2,DGS10, ecb or jgb.")],
    out: Annotated[Path | None, typer.Option(help="The folder. Default: BAYESTERM_DATA, or the user's cache.")] = None,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for a silent server.")] = 60.0,
) -> None:
    """Fetch a publisher's latest files, and print their paths."""
    from bayesterm.data.download import fetch

    for path in fetch(source, out, refresh=True, timeout=timeout):
        typer.echo(path)
