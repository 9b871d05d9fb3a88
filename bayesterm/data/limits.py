"""The largest input that is read."""

from bayesterm.errors import DataError

MAX_BYTES = 200_000_000
MAX_DATES = 200_000
MAX_COLUMNS = 1_000
MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000


def check_size(dates: int, columns: int) -> None:
    """Refuse a panel beyond the limits."""
    if dates > MAX_DATES:
        raise DataError(f"{dates:,} dates are beyond the limit of {MAX_DATES:,}. Keep fewer dates.")
    if columns > MAX_COLUMNS:
        raise DataError(f"{columns:,} columns are beyond the limit of {MAX_COLUMNS:,}. Keep fewer columns.")
    check_cells(dates, columns)


def check_cells(rows: int, columns: int) -> None:
    """Refuse a sheet or file whose rows and columns span too many cells."""
    if rows > MAX_ROWS:
        raise DataError(f"{rows:,} rows are beyond the limit of {MAX_ROWS:,}. Keep fewer rows.")
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"{rows:,} rows of {columns:,} cells are beyond the limit of {MAX_CELLS:,} cells. Keep less of the table."
        )
