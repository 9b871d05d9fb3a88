"""Reading panels from files."""

from typing import Any

import pandas as pd

from bayesterm.data.panel import Panel


def read_panel(path: Any, kind: str | None = None, **options: Any) -> Panel:
    """A panel from a wide CSV file."""
    return Panel.from_frame(pd.read_csv(path, index_col=0, parse_dates=True), kind, **options)
