"""The errors on SOFR caps: the fits of benchmarks/volatility.py."""

from contextlib import redirect_stdout

import xarray as xr

from benchmarks import volatility
from benchmarks.scorecard.page import NOT_RUN, kept, table

_CASES = {"swaps": (1, "none"), "one": (1, "all"), "two": (2, "all"), "held-out": (2, "not 3Y and 7Y")}


def _measure(case: str) -> xr.Dataset:
    name, model, caps = volatility.STUDIES[case].args
    volatility.FOLDER.mkdir(parents=True, exist_ok=True)
    with redirect_stdout(None):
        fit = volatility.fitted(name, model, volatility.sofr(caps))
    errors, found = fit.option_errors(volatility.sofr()), fit.diagnostics
    seconds = (volatility.FOLDER / f"{name}.seconds").read_text(encoding="utf-8")
    about = {"converged": int(found.converged), "swaps": volatility.swap_error(fit), "seconds": seconds}
    least = min(found.min_ess_bulk, found.min_ess_tail)
    about["doubt"] = f"R-hat {found.max_rhat:.3f}, ESS {least:.0f}, divergences {found.divergences}"
    return xr.Dataset({"mae": ("cap", 1e4 * errors["mae"].to_numpy())}, attrs=about)


def _cells(case: str, run: bool) -> list[str]:
    row = kept("options", case, run or (volatility.FOLDER / f"{case}.nc").exists(), _measure, case)
    if row is None:
        return [NOT_RUN]
    verdict = "yes" if row.attrs["converged"] else f"**no**: {row.attrs['doubt']}"
    return [
        verdict,
        *(f"{error:.1f}" for error in (*row["mae"].values, row["mae"].values.mean(), row.attrs["swaps"])),
        row.attrs["seconds"],
    ]


def tables(run: bool) -> dict[str, str]:
    caps = [f"{years}Y" for years in volatility.CAPS]
    headings = ["volatility factors", "caps fitted", "converged", *caps, "all caps", "swaps", "CPU seconds"]
    return {"options": table(headings, ([*labels, *_cells(case, run)] for case, labels in _CASES.items()))}
