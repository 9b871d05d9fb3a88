"""A table's cells as text, for the report and the terminal alike."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def text_columns(table: pd.DataFrame, formats: Mapping[str, str]) -> dict[str, tuple[list[str], bool]]:
    """Each column's cells, and whether they are numbers. `formats` holds templates such as "{:.1f}" by column."""
    columns = {}
    for name, column in table.items():
        cells = [_cell(value, formats.get(str(name))) for value in column.tolist()]
        numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        columns[str(name)] = cells, numeric or name in formats
    return columns


def _cell(value: Any, template: str | None) -> str:
    if pd.isna(value) is True:
        return ""
    if template:
        return template.format(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value.date() if isinstance(value, pd.Timestamp) else value)
