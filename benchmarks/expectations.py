"""Term premia with and without surveys and macro series, against published ones; and the recovery of simulated truth.

Usage: python benchmarks/expectations.py [CASE ...]. A case is a row's name, such as "afns-correlated+surveys".
Finished fits are kept in results/expectations/DIGEST/, so a run resumes until the code changes.
BAYESTERM_DATA names the folder of market data.
"""

import json
import os
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from credibility import curve

import bayesterm as bt
from bayesterm.studies.digest import code_digest

FOLDER, DATA = Path("results/expectations", code_digest(__file__)), Path(os.environ.get("BAYESTERM_DATA", ""))
CASES = (
    "afns-correlated",
    "afns-correlated+surveys",
    "afns-correlated+macro",
    "afns-correlated+surveys+par",
    "shadow-afns+surveys",
    "a0-3",
    "a0-3+essential",
    "simulated",
)
TRUTH = {
    "decay": 0.6,
    "theta": [0.05, -0.015, -0.01],
    "kappa": [[0.15, 0.03, 0.05], [-0.07, 0.25, -0.3], [-0.1, 0.3, 0.9]],
    "sigma": [[0.01, 0, 0], [-0.008, 0.008, 0], [-0.005, -0.004, 0.025]],
    "macro_theta": [0.025],
    "macro_kappa": [[0.6]],
    "macro_loading": [[0.004, 0.003, 0.0]],
    "macro_feedback": [[0.2], [0.3], [0.0]],
    "macro_sigma": [[0.002, 0.001, 0, 0.012]],
    "error_sd": [5e-4] * 5 + [2.5e-3] * 3 + [1e-3],
    "error_rho": [0.8, 0.8],
    "error_bias": 0.004,
}


def series(file: str) -> pd.Series:
    return pd.read_csv(DATA / file, index_col=0, parse_dates=True).iloc[:, 0].dropna()


def macro() -> bt.Panel:
    inflation = 100 * np.log(series("macro/CPIAUCSL.csv")).diff(12)
    return bt.Panel.from_frame(inflation.to_frame("inflation"), "macro", lag="25D")


def published(dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
    """The 10-year premia, in bp. They are for comparison only."""
    table = pd.read_csv(DATA / "acm/ACMTermPremium.csv", index_col=0, parse_dates=True, date_format="mixed")
    found = {"kw": series("kim_wright/THREEFYTP10.csv"), "acm": table["ACMTP10"].sort_index()}
    return {name: 100 * premium.asof(dates).to_numpy() for name, premium in found.items()}


def against_published(premium: np.ndarray, dates: pd.DatetimeIndex) -> dict[str, float]:
    row = {}
    for source, theirs in published(dates).items():
        row[f"rmse_{source}"] = round(np.sqrt(np.mean((premium - theirs) ** 2)))
        row[f"corr_{source}"] = round(np.corrcoef(premium, theirs)[0, 1], 2)
    return row


def timed(model: bt.models.Model, panel: bt.Panel) -> tuple[bt.Fit, dict[str, object]]:
    began = time.process_time()
    fit = model.fit(panel, seed=1, progress=False)
    about = {"cpu_s": round(time.process_time() - began), "said": repr(fit.diagnostics)}
    return fit, {"converged": fit.diagnostics.converged, "credible": fit.diagnostics.credible} | about


def real(case: str) -> dict[str, object]:
    name, *parts = case.split("+")
    panel = curve("liu-wu")
    if "par" in parts:
        yields = bt.read_panel(DATA / "h15/treasury.csv").select([0.25, 1, 2, 5, 7, 10])
        panel = yields.resample("monthly").between("1992", "2007")
    if "surveys" in parts:
        panel = panel.join(bt.read_surveys(sorted(DATA.glob("spf/*bill*.xlsx"))))
    model = bt.models.get(name, **({"risk": "essential"} if "essential" in parts else {}))
    fit, row = timed(model, panel.join(macro()) if "macro" in parts else panel)
    fit.save(FOLDER / f"{case}.nc")
    premium = fit.term_premium("10Y")
    low, median, high = 1e4 * premium.quantile([0.05, 0.5, 0.95], ("chain", "draw")).values
    row |= {"supported": premium.attrs["supported"], "band": round((high - low).mean())}
    return row | against_published(median, panel.dates)


def simulated() -> dict[str, object]:
    """Twenty years of monthly yields and inflation, and quarterly surveys."""
    columns = [bt.Column("zero", years) for years in (0.25, 1, 3, 5, 10)]
    columns += [
        bt.Column("survey", length, expiry=start, quote="bill") for start, length in ((0.25, 0.25), (1, 1), (0, 10))
    ]
    model = bt.models.get("afns-correlated", macro=["inflation"])
    panel = model.at(**TRUTH).simulate_panel(240, [*columns, bt.Column("macro", 0, quote="inflation")], seed=1)
    unasked = np.outer(np.arange(240) % 3 > 0, [column.kind == "survey" for column in panel.columns])
    fit, row = timed(model, replace(panel, values=np.where(unasked, np.nan, panel.values)))
    scores, inside = [], []
    for name, truth in TRUTH.items():
        draws = fit.idata["posterior"][name].values.reshape(-1, np.size(truth))
        draws, truth = draws[:, (free := draws.std(axis=0) > 0)], np.ravel(truth)[free]
        scores += [*abs(draws.mean(axis=0) - truth) / draws.std(axis=0)]
        inside += list(abs((draws < truth).mean(axis=0) - 0.5) <= 0.45)
    return row | {"in_90%": f"{sum(inside)} of {len(inside)}", "worst_z": round(max(scores), 1)}


def main(wanted: list[str]) -> None:
    warnings.simplefilter("ignore")
    FOLDER.mkdir(parents=True, exist_ok=True)
    rows = {}
    for case in CASES:
        file = FOLDER / f"{case}.json"
        if not file.exists() and (not wanted or case in wanted):
            file.write_text(json.dumps(simulated() if case == "simulated" else real(case)), encoding="utf-8")
        if file.exists():
            rows[case] = json.loads(file.read_text(encoding="utf-8"))
    print("The 10-year premium's mean 90% band, and its median against Kim and Wright's and the New York Fed's, in bp.")
    print(pd.DataFrame.from_dict(rows, "index").drop(columns="said").to_string(na_rep=""))


if __name__ == "__main__":
    main(sys.argv[1:])
