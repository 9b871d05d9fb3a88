"""The commands that look at and fetch data."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesterm as bt
from bayesterm.cli.options import first_from, naming_flags, reading_options, with_flags
from bayesterm.cli.output import Layout


@first_from(reading_options)
def inspect(
    reading: dict[str, Any],
    files: Annotated[list[Path], typer.Argument(help="Files of quotes. Several are joined.")],
    layout: Annotated[Layout, typer.Option("--format", help="csv and json give rates as decimals.")] = Layout.text,
) -> None:
    """Show what is read from files of quotes, what was inferred, the gaps, and quotes that look wrong."""
    with naming_flags(), warnings.catch_warnings(action="ignore", category=UserWarning):  # they are listed as suspects
        panel = bt.read_panel(files, **reading)
    typer.echo(_description(panel, layout))


def _description(panel: "bt.Panel", layout: Layout) -> str:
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
    from bayesterm.data.sources.download import fetch

    for path in fetch(source, out, refresh=True, timeout=timeout):
        typer.echo(path)
