"""The day's curve where it has no quotes, against quotes that the fit never saw: `python -m benchmarks.long_end`.

It needs BAYESTERM_DATA. The curve depends on the quotes and not on the draws, so the fits can be short.
"""

import os
import warnings
from pathlib import Path

import numpy as np

import bayesterm as bt
from benchmarks.pricing import print_table

USUAL = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30]
MARKETS = ("US, Liu and Wu", "euro area", "Japan", "South Africa", "US, Fed", "US swaps", "US par yields", "gilts")
CASES = {10: (20, 30), 5: (10,), 20: (30,)}
"""The last quote, and the maturities that are extrapolated from it."""
GAPS = {(1, 2, 5, 10): 0.25, (2, 5, 10): 0.25, (0.25, 2, 10): 5, (0.25, 10): 2, (0.25, 1, 5, 10): 7}
"""The quotes, and a maturity before or between them."""


def market(name: str, data: Path) -> bt.Panel:
    panel = {
        "US, Liu and Wu": lambda: bt.read_panel(data / "liu_wu/LW_monthly.xlsx", "zero").between("1990", None),
        "euro area": lambda: bt.read_panel(data / "ecb/svensson-parameters.csv", maturities=USUAL),
        "Japan": lambda: bt.read_panel(data / "jgb/jgbcm_all.csv").between("1987", None),
        "South Africa": lambda: bt.read_panel(data / "world/south_africa.csv", "zero"),
        "US, Fed": lambda: bt.read_panel(data / "gsw/FED-SVENY.csv").between("1981", None),
        "US swaps": lambda: bt.read_panel(sorted(data.glob("fred/DSWP*"))),
        "US par yields": lambda: bt.read_panel(data / "h15/treasury.csv").between("1982", None),
        "gilts": lambda: bt.read_panel(data / "boe/nominal-month-end.xlsx", sheet="4. spot curve").between(
            "1980", None
        ),
    }[name]()
    return panel.select([years for years in USUAL if years in panel.maturities]).resample("monthly")


def short_fit(panel: bt.Panel) -> bt.Fit:
    return bt.models.get("dns").fit(panel, chains=1, draws=400, tune=20, starts=1, retries=0, seed=1, progress=False)


def gap_miss(whole: bt.Panel, quoted: tuple[float, ...], unseen: float) -> str:
    if not {*quoted, unseen} <= {*whole.maturities}:
        return ""
    with warnings.catch_warnings(action="ignore"):
        draws = short_fit(whole.select(quoted)).curve(unseen, whole.columns[-1].kind, "all").values[0, ..., 0]
    real = whole.select(unseen).values[:, 0]
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    held = ((lower <= real) & (real <= upper)).sum() / np.isfinite(real).sum()
    return f"{1e4 * np.sqrt(np.nanmean((draws.mean(axis=0) - real) ** 2)):.0f}, {held:.0%}"


def misses(whole: bt.Panel, last: float, unseen: list[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By maturity: the RMSE of the mean curve, that of the last forward rate held flat, and the 90% band's coverage."""
    panel = whole.select(whole.maturities[whole.maturities <= last].tolist())
    with warnings.catch_warnings(action="ignore"):
        fit = short_fit(panel)
        draws = fit.curve(unseen, whole.columns[-1].kind, "all").values[0]
        ends = fit.curve(panel.maturities[-2:], date="all", compounding=0).values[0, 0] * panel.maturities[-2:]
    real, column = whole.select(unseen).values, whole.columns[-1]
    times = np.arange(1, 2 * max(unseen) + 1) / 2
    with warnings.catch_warnings(action="ignore"):
        logs = np.log(fit.curve(np.minimum(times, last), "discount", "all").values[0].mean(axis=0))
    logs -= np.diff(ends) / np.diff(panel.maturities[-2:]) * np.maximum(times - last, 0)
    flat = -logs / times if column.kind == "zero" else 2 * -np.expm1(logs) / np.exp(logs).cumsum(axis=1)
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    errors = draws.mean(axis=0) - real, flat[:, np.searchsorted(times, unseen)] - real
    ours, theirs = (np.sqrt(np.nanmean(error**2, axis=0)) for error in errors)
    return ours, theirs, ((lower <= real) & (real <= upper)).sum(axis=0) / np.isfinite(real).sum(axis=0)


def main() -> None:
    rows, gaps = [], []
    for name in MARKETS:
        whole, cells = market(name, Path(os.environ["BAYESTERM_DATA"])), {}
        for last, wanted in CASES.items():
            if last in whole.maturities and (unseen := [years for years in wanted if years in whole.maturities]):
                for years, ours, flat, held in zip(unseen, *misses(whole, last, unseen), strict=True):
                    cells[last, years] = f"{1e4 * ours:.0f} ({1e4 * flat:.0f}), {held:.0%}"
        if 0.25 in whole.maturities:
            gaps.append([name, *(gap_miss(whole, *case) for case in GAPS.items())])
        span = f"{whole.dates[0].year}–{whole.dates[-1].year}"
        rows.append([f"{name}, {span}", *(cells.get((last, years), "") for last in CASES for years in CASES[last])])
    print_table(["month ends", *(f"{years}Y from {last}Y" for last in CASES for years in CASES[last])], rows)
    print_table(["years", *(f"{unseen} from {quoted}" for quoted, unseen in GAPS.items())], gaps)


if __name__ == "__main__":
    main()
