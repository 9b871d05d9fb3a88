"""What commands print and write. Results go to standard output, and everything else to standard error."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesterm.data.files import FileKind, check_replaceable, file_behind, spreadsheet_text
from bayesterm.errors import SettingError

if TYPE_CHECKING:
    import pandas as pd

BAD_INPUT, NOT_CONVERGED, NOT_MARTINGALE = 2, 3, 4


class Layout(StrEnum):
    text = "text"
    csv = "csv"
    json = "json"


Format = Annotated[Layout, typer.Option("--format", help="csv and json give full precision, and rates as decimals.")]


def say(text: str) -> None:
    """A remark for the person, kept out of a piped table. Its advice on a fit's arguments names their flags."""
    typer.echo(re.sub(r"""\b(errors|suspects)=["'](\w+)["']""", r"--\1 \2", text), err=True)


def show(
    table: "pd.DataFrame",
    layout: Layout,
    formats: Mapping[str, Any] | None = None,
    readable: "pd.DataFrame | None" = None,
) -> None:
    """Print a table. A named index becomes its first columns.

    formats: for text, a template such as "{:.2%}" by column.
    readable: for text, another table to print instead, such as one in percent and basis points.
    """
    if layout == Layout.text:
        typer.echo(_text(_flat(table if readable is None else readable), formats or {}))
    elif layout == Layout.csv:
        safe = _flat(table).map(spreadsheet_text).rename(columns=spreadsheet_text)
        typer.echo(safe.to_csv(index=False, lineterminator="\n"), nl=False)
    else:
        flat = _flat(table).astype(object)
        finite = flat.mask(flat.isin([math.inf, -math.inf]) | flat.isna(), None)
        typer.echo(json.dumps(finite.to_dict("records"), indent=2, default=str))


def check_output(path: Path, kind: FileKind, inputs: Iterable[Path] = ()) -> None:
    """Before any long work, refuse an output that cannot be written, is an input, or is a file of another kind."""
    target = file_behind(path)
    if any(target == Path(os.path.realpath(os.path.expanduser(given))) for given in inputs):
        raise SettingError(f"{path} is one of the inputs. Give another --out.")
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise SettingError(f"Cannot write {path}: {folder} is not a folder that you may write to. Give another --out.")
    check_replaceable(path, kind)


def _flat(table: "pd.DataFrame") -> "pd.DataFrame":
    flat = table.reset_index(drop=not any(table.index.names))
    return flat.assign(**{name: flat[name].dt.strftime("%Y-%m-%d") for name in flat.select_dtypes("datetime")})


def _text(table: "pd.DataFrame", formats: Mapping[str, Any]) -> str:
    from bayesterm.report.cells import text_columns

    columns = []
    for name, (cells, numeric) in text_columns(table, formats).items():
        width = max(map(len, [name, *cells]))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in [name, *cells]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
