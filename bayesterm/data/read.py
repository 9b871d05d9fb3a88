"""Reading panels from files."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesterm.data.assemble import Options, assemble
from bayesterm.data.names import fill, read_name
from bayesterm.data.panel import Panel
from bayesterm.data.publishers import Meaning, by_code, by_layout
from bayesterm.data.svensson import zero_yields
from bayesterm.data.tenors import to_years
from bayesterm.errors import DataError

_ERAS = {"S": 1925, "H": 1988, "R": 2018}


def read_panel(path: Any, kind: str | None = None, *, maturities: Any = None, **options: Any) -> Panel:
    """A panel from a wide table, or from several that are joined."""
    paths = [path] if isinstance(path, str | os.PathLike) else path
    first, *rest = (_read(Path(one), maturities, Options(kind, **options)) for one in paths)
    panel = first.join(*rest)
    return panel.select([panel.labels[j] for j in np.argsort(panel.maturities, kind="stable")])


def _read(path: Path, maturities: Any, options: Options) -> Panel:
    if path.suffix == ".xls":
        frame = pd.read_excel(path, index_col=0, engine="calamine")
        years = np.array([to_years(maturity) for maturity in maturities])
        meanings = [Meaning(str(m), m, kind="zero", unit="percent") for m in years]
        days = pd.DatetimeIndex(frame.index).to_numpy().astype("datetime64[D]")
        return Panel(*assemble(days, zero_yields(frame.to_numpy(float), years), meanings, options, from_file=True))
    try:
        lines = path.read_text("utf-8-sig").splitlines()
    except UnicodeDecodeError:
        lines = path.read_text("cp932").splitlines()
    rows = [line.split() for line in lines] if path.suffix == ".txt" else list(csv.reader(lines))
    start = next(i for i, row in enumerate(rows) if row and re.match(r"\d{4}-|[SHR]\d+\.", row[0]))
    title, header = "\n".join(lines[: start - 1]), rows[start - 1][1:]
    known = by_layout(title, header) or (by_code(title) if len(header) == 1 else None) or Meaning()
    meanings = [fill(read_name(name), known) for name in header]
    if not all(meaning.maturity or meaning.number for meaning in meanings):
        raise DataError(f"A column of {path.name} names no maturity.")
    body = pd.DataFrame(rows[start:])
    dates = body[0].str.replace(r"^([SHR])(\d+)", lambda m: str(_ERAS[m[1]] + int(m[2])), regex=True)
    days = pd.to_datetime(dates).to_numpy().astype("datetime64[D]")
    values = body.iloc[:, 1:].replace(["", ".", "-", "ND", "NC", "NA"], None).astype(float).to_numpy()
    quoted = np.isfinite(values).any(axis=1)
    return Panel(*assemble(days[quoted], values[quoted], meanings, options, from_file=True))
