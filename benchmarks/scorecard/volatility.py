"""Volatility against the data's, and prices across choices of columns: the fits of benchmarks/credibility.py."""

import pandas as pd

from benchmarks import credibility
from benchmarks.scorecard.page import NOT_RUN, table, yes

_CURVES = {
    "fed": "Fed, monthly 1990-2017, 11 to 30Y",
    "liu-wu": "Liu and Wu, monthly 1990-2022, 8 to 10Y",
    "fama-bliss": "Fama and Bliss, monthly 1987-2002, 16 to 30Y",
    "ecb": "ECB, monthly 2004-2026, 10 to 30Y",
    "boe": "Bank of England, monthly 1993-2015, 9 from 1Y to 20Y",
    "sofr": "SOFR swaps, weekly 2022-2024, 8 to 10Y",
    "h15": "H.15 swaps, weekly 2004-2009, 8 to 30Y",
}
_OTHERS = {
    "ECB at 6M, 2Y, 5Y and 10Y": ("ecb", "four", "auto", "afns-correlated"),
    "Fed, a tenth of the cells missing": ("fed", "gaps", "auto", "afns-correlated"),
    'Fed, `errors="diagonal"`': ("fed", "all", "diagonal", "afns-correlated"),
    "Fed, `afgns-correlated`": ("fed", "all", "auto", "afgns-correlated"),
    "H.15 swaps, monthly 2001-2010, 6 to 10Y: `medova`": ("h15-monthly", "all", "auto", "medova"),
    "H.15 swaps, monthly 2001-2010, 6 to 10Y: `mafns`": ("h15-monthly", "all", "auto", "mafns"),
}
_YEARS = [f"{years}Y" for years in credibility.YEARS]


def _cells(label: str, run: bool, *cases: tuple[str, str, str, str]) -> list[str]:
    """Of the first case, with the spread of prices over all."""
    if not run and not all(credibility.file_of(case).exists() for case in cases):
        return [label, NOT_RUN]
    rows = pd.DataFrame(map(credibility.row, cases)).drop(columns="said")
    first, prices = rows.iloc[0], rows.iloc[:, -len(credibility.OPTIONS) :]
    return [
        label,
        "**no**" if not first["converged"] else "yes" if first["runs"] == 1 else f"run {first['runs']}",
        yes(first["credible"]),
        *("" if pd.isna(ratio) else f"{ratio:.2f}" for ratio in first[_YEARS]),
        ", ".join(f"{price:.0f}" for price in prices.iloc[0]),
        f"{credibility.spread(prices):.0%}" + ", not all converged" * (not rows["converged"].all())
        if cases[1:]
        else "",
        str(first["cpu_s"]),
    ]


def tables(run: bool) -> dict[str, str]:
    choices = ("all", "odd", "even")
    rows = [
        _cells(label, run, *((name, columns, "auto", "afns-correlated") for columns in choices))
        for name, label in _CURVES.items()
    ]
    rows += [_cells(label, run, case) for label, case in _OTHERS.items()]
    headings = ["panel and columns", "converged", "credible", *_YEARS, "prices", "spread", "CPU seconds"]
    return {"volatility": table(headings, rows)}
