"""Inferring the unit of quotes and of bare maturities, or saying that it cannot be told."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesterm.data.columns import RATE_KINDS, Column, label_columns
from bayesterm.data.parsing.meaning import MAPPING
from bayesterm.data.tenors import snap
from bayesterm.errors import DataError

UNITS = {"decimal": 1.0, "percent": 100.0, "bp": 10_000.0}
MATURITY_UNITS = {"years": 1, "months": 12, "weeks": 52, "days": 365}

_NEAR_ZERO = 0.005
_DAY_COUNTS = {1, 7, 14, 28, 30, 60, 90, 91, 120, 150, 180, 182, 270, 273, 360, 364, 365, 720, 730, 1080, 1095}


def to_decimals(values: np.ndarray, unit: str) -> np.ndarray:
    """Values as decimals, rounded so that 5.23 percent is the same float as 0.0523."""
    return values if unit == "decimal" else np.round(values / UNITS[unit], 15)


def infer_unit(values: np.ndarray, years_apart: np.ndarray, measure: str, *, from_file: bool) -> str:
    """The one unit in which `values` (T, M) are plausible; an error if there are several.

    `measure` is "rate", "cds", "price", "normal_vol" or "black_vol". `years_apart` (T - 1,) separates the rows.
    Small numbers in Python are decimals by convention; in a file they must also behave like decimals.
    """
    size = np.abs(values[np.isfinite(values)])
    top, middle = size.max(), np.median(size)
    if measure == "black_vol":
        units = ["decimal"] if middle < 1.5 else ["percent"] if middle > 5 else ["decimal", "percent"]
    elif measure == "normal_vol":
        units = ["decimal"] if top < 0.05 else ["bp"] if middle > 10 else ["percent"] if top < 4 else ["percent", "bp"]
    elif measure == "price":
        units = ["decimal"] if top < 0.25 and not from_file else list(UNITS)
    elif measure == "cds":
        units = ["decimal"] if top < 0.1 else ["bp"] if middle > 40 else list(UNITS)
    elif middle > 100:
        units = ["bp"]
    elif middle > 20 or np.quantile(size, 0.9) > 50 or np.quantile(values[np.isfinite(values)], 0.1) < -2:
        units = ["percent", "bp"]
    elif top > 1:  # but a few large values far above many small ones may be slips in a file of decimals
        few = len(size) > 2 and (size > 0.25).sum() <= max(1, 0.02 * len(size))
        units = ["percent", "decimal"] if few and not ((size > 0.25) & (size < 1)).any() else ["percent"]
    elif top > 0.25 or np.nanmin(values) < -0.03 or (from_file and _like_percent(values, years_apart)):
        units = ["percent", "decimal"]
    else:
        units = ["decimal"]
    if len(units) > 1:
        readings = " or ".join(f"{100 * middle / UNITS[unit]:.4g}% (unit={unit!r})" for unit in units)
        raise DataError(f"The unit is unclear: a typical value, {middle:.4g}, could mean {readings}. Set unit.")
    return units[0]


def _like_percent(values: np.ndarray, years_apart: np.ndarray) -> bool:
    """Whether small numbers, read as decimals, would be rates too coarse, too steep or too restless to believe."""
    quoted = values[np.isfinite(values)]
    if np.allclose(quoted, np.round(quoted, 3), rtol=0, atol=1e-12):
        return True
    if np.nanmedian(np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)) > 0.07:
        return True
    moves = np.abs(np.diff(values, axis=0)) / np.sqrt(years_apart)[:, None]
    moves = moves[np.isfinite(moves)]
    return bool(len(moves) and np.median(moves) > 0.04)


def hundredfold(one: np.ndarray, other: np.ndarray, floor: float) -> np.ndarray:
    """Where one size is about 100 times the other. Rates near zero move by any factor: the larger must pass `floor`."""
    low, high = np.minimum(one, other), np.maximum(one, other)
    return (high > floor) & (high > 60 * low) & (high < 160 * low)


def jumps(values: np.ndarray, floor: float) -> list[int]:
    """The rows of one series (T,) from which it is about 100 times larger or smaller, and stays so."""
    rows = np.flatnonzero(np.isfinite(values))
    size = np.abs(values[rows])
    return [
        int(rows[k])
        for k in np.flatnonzero(hundredfold(size[:-1], size[1:], floor))[:100] + 1
        if 1 < k < len(size) - 1 and hundredfold(size[max(0, k - 3) : k, None], size[k : k + 3], floor).all()
    ]


def unit_changes(dates: pd.DatetimeIndex, values: np.ndarray, columns: Sequence[Column]) -> list[str]:
    """Places where quotes become about 100 times larger or smaller and stay so, and columns that far from the next."""
    labels = label_columns(columns)
    changes: dict[str, list[str]] = {}
    for label, series in zip(labels, values.T, strict=True):
        for row in jumps(series, _NEAR_ZERO):
            changes.setdefault(str(dates[row].date()), []).append(label)
    found = [
        f"The unit may change on {day}: {', '.join(jumped[:8])} jump by a factor of about 100."
        for day, jumped in sorted(changes.items())
    ]
    rates = sorted((j for j, c in enumerate(columns) if c.kind in RATE_KINDS), key=lambda j: columns[j].maturity)
    for one, other in pairwise(rates):
        pair = np.abs(values[:, [one, other]])
        pair = pair[np.isfinite(pair).all(axis=1)]
        if len(pair) > 1 and hundredfold(pair[:, 0], pair[:, 1], _NEAR_ZERO).mean() > 0.9:
            found.append(
                f"{labels[one]} and {labels[other]} may be in different units: one is about 100 times the other."
            )
    return found[:5]


def check_unit(values: np.ndarray, unit: str, measure: str) -> None:
    """Refuse a unit under which the typical value, or a tenth of the values, is absurd."""
    size = np.abs(values[np.isfinite(values)])
    high = np.quantile(size, 0.9, method="higher")
    if high / UNITS[unit] > {"black_vol": 10.0, "normal_vol": 0.2}.get(measure, 1.0):
        others = " or ".join(repr(other) for other in UNITS if UNITS[other] > UNITS[unit])
        mend = f"Set unit to {others}" if others else "Check that these columns hold quotes"
        raise DataError(
            f"With unit={unit!r}, the value {high:.6g} would mean {100 * high / UNITS[unit]:,.0f}%. {mend}."
        )


def infer_maturity_unit(numbers: list[float], *, from_file: bool) -> str:
    """The unit of maturities given as bare numbers, "years" or "months"; an error if they could be either."""
    top = max(numbers)
    whole = all(number.is_integer() for number in numbers)
    monthly = top >= 12 and all(number % 3 == 0 for number in numbers if number >= 12)
    given = set(numbers)
    # Fractions are a sign of years, and so is a 10 that is no step in a run of months.
    fractions = not whole and not (monthly and {12, 24} <= given and 10 not in given)
    ten_years = 10 in given and top <= 50 and (12 not in given or ({15, 20} <= given and 11 not in given))
    like_months = monthly and ((12 in given and 10 not in given) or {24, 36, 60} & given)
    could_be = "years or months"
    in_order = numbers in (sorted(numbers), sorted(numbers, reverse=True), sorted(numbers, key=str))
    if from_file and whole and not in_order and top <= 60:
        could_be = "years, months or a mix of the two, since they are out of order"
    elif top > 600 or (top > 60 and given <= _DAY_COUNTS):
        could_be = "months or days"
    elif min(numbers) > 60 and not monthly:
        could_be = "months or parts of codes"
    elif top > 100 or (top > 60 and monthly):
        return "months"
    elif fractions or ten_years or not (from_file or like_months):
        return "years"
    shown = ", ".join(f"{number:g}" for number in numbers[:8]) + (", ..." if len(numbers) > 8 else "")
    raise DataError(f"The maturities {shown} could be {could_be}. Set maturity_unit, or say what each is {MAPPING}.")


def bare_years(number: float, unit: str) -> float:
    """Years in a bare maturity. Years that are a whole month rounded, such as 0.083, become that month."""
    years = number / MATURITY_UNITS[unit]
    month = round(years * 12) / 12
    if unit == "years" and month and any(round(month, digits) == years for digits in (2, 3, 4, 5)):
        return month
    return snap(years, 1e-5)
