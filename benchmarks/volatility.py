"""Stochastic volatility: afns-sv on SOFR caps, on simulated swaptions, and on yields alone.

Usage: python benchmarks/volatility.py [STUDY ...], by default all of `STUDIES`. Fits and results are kept in
results/volatility/DIGEST/, so a run resumes until the code changes.
BAYESTERM_DATA names the folder of market data.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from credibility import curve

import bayesterm as bt
from bayesterm.evaluation.sequential import Carried
from bayesterm.models.defaults import log_normal, normal
from bayesterm.pricing.options.instruments import quoted_option
from bayesterm.pricing.quotes import quote_values
from bayesterm.pricing.valuation import Settings, valuation
from bayesterm.studies.digest import code_digest

sys.path.append(str(Path(__file__).parent.parent))
from tests.models.square_root.reference import Simulation, vega
from tests.models.square_root.sofr_like import STATES, TRUTH

FOLDER = Path("results/volatility", code_digest(__file__))
CAPS, GRID = (1, 2, 3, 5, 7, 10), [(expiry, tenor) for expiry in (0.25, 1, 5) for tenor in (2, 5, 10)]


def sofr(caps: tuple[int, ...] = CAPS) -> bt.Panel:
    file = Path(os.environ["BAYESTERM_DATA"]) / "sofr/caps-and-swaps.xlsx"
    panel = bt.read_panel(file, sheet="sofr").select(CAPS)
    if caps:
        panel = panel.join(bt.read_panel(file, "cap", sheet="cap", quote="normal_vol", unit="bp").select(caps))
    return panel.resample("weekly")


def model(count: int) -> bt.models.Model:
    return bt.models.get("afns-sv", volatility_factors=count)


def fitted(name: str, chosen: bt.models.Model, panel: bt.Panel) -> bt.Fit:
    if not (file := FOLDER / f"{name}.nc").exists():
        began = time.process_time()
        chosen.fit(panel, seed=1, progress=False).save(file)
        file.with_suffix(".seconds").write_text(f"{time.process_time() - began:.0f}", encoding="utf-8")
    fit = bt.load(file)
    print(f"{name}: {file.with_suffix('.seconds').read_text(encoding='utf-8')} CPU seconds. {fit.diagnostics!r}")
    return fit


def swap_error(fit: bt.Fit) -> float:
    """The mean absolute one, in bp."""
    posterior, rates = fit._posterior, [column.kind == "swap" for column in fit.panel.columns]
    misses = (posterior.fitted(posterior.spaced(100)).mean(axis=0) - fit.panel.values)[:, rates]
    return 1e4 * np.nanmean(abs(misses))


def print_errors(fit: bt.Fit, market: bt.Panel) -> None:
    table = fit.option_errors(market)[["fitted", "mae", "coverage", "approximation"]]
    table[["mae", "approximation"]] *= 1e4
    print(table.round(2).to_string())
    print(f"Mean absolute error: options {table['mae'].mean():.2f} bp, swaps {swap_error(fit):.2f} bp")


def caps(name: str, chosen: bt.models.Model, years: tuple[int, ...]) -> None:
    print_errors(fitted(name, chosen, sofr(years)), sofr())


def swaptions() -> None:
    """Three years of weekly grids from the exact prices, with errors of 2 bp that persist."""
    truth = TRUTH[2] | {"error_sd": 2e-4, "error_rho": 0.8}
    options = [bt.Column("swaption", tenor, expiry=expiry, quote="normal_vol") for expiry, tenor in GRID]
    columns = [*(bt.Column("swap", years) for years in (1, 2, 3, 5, 7, 10)), *options]
    if not (file := FOLDER / "grids.npy").exists():
        fixed, dates = model(2).at(**truth), pd.date_range("2020-01-03", periods=156, freq="W-FRI")
        space = replace(model(2), errors="persistent")._space(bt.Panel(dates, np.zeros((156, len(columns))), columns))
        start = np.array([[*STATES[2][:3], 1, 1]])
        states, quotes = space.simulate(
            {k: v[None] for k, v in fixed._values(space).items()}, np.random.default_rng(1), start
        )
        exact = valuation(fixed._model_draws, states, list(map(quoted_option, options)), Settings("normal_vol")).values
        quotes[..., -len(GRID) :] += exact - quote_values(fixed._model_draws, options, states)
        np.save(file, quotes[0])
    panel = bt.Panel(pd.date_range("2020-01-03", periods=156, freq="W-FRI"), np.load(file), columns)
    print_errors(fit := fitted("swaptions", model(2), panel), panel)
    draws = fit.idata["posterior"]
    ranks = np.concatenate(
        [(draws[name] < np.array(value)).mean(("chain", "draw")).values.ravel() for name, value in truth.items()]
    )
    ranks = ranks[np.concatenate([draws[name].std(("chain", "draw")).values.ravel() > 0 for name in truth])]
    inside = [int((abs(ranks - 0.5) < level / 2).sum()) for level in (0.9, 0.99)]
    print(f"Of {len(ranks)} true values, {inside[0]} lie within their 90% intervals and {inside[1]} within 99%.")


def future(name: str, refits: bool) -> None:
    """The last third of the dates, each predicted from the earlier ones: by `lfo`, or by one fit that is carried on."""
    panel = curve(name) if name == "liu-wu" else bt.datasets.load("mcculloch-kwon").select([0.25, 0.5, 1, 3, 5, 10])
    first, scores = 2 * len(panel) // 3, {}
    for chosen in (bt.models.get("afns-correlated"), model(1)):
        if not (file := FOLDER / f"lfo-{name}-{chosen.name}{'-refits' * refits}.npy").exists() and refits:
            with warnings.catch_warnings(action="default", category=bt.ConvergenceWarning):
                found = fitted(f"whole-{name}-{chosen.name}", chosen, panel).lfo(first, chains=2, starts=3)
            print(f"{found.n_refits} refits")
            np.save(file, found.elpd_i.values)
        elif not file.exists():
            fit = fitted(f"{name}-{chosen.name}", chosen, panel.head(first))
            carried = Carried(fit._origin, np.random.default_rng(0))
            np.save(file, [carried.take_in(panel, t) for t in range(first, len(panel))])
        scores[chosen.name] = np.load(file)
    gain = scores["afns-sv"] - scores["afns-correlated"]
    print(f"{name}, {len(gain)} dates: afns-sv gains {gain.sum():.1f} ± {gain.std() * len(gain) ** 0.5:.1f}")


def prices() -> None:
    """`price` less the simulation, in bp of normal volatility, with its standard error."""
    for count in TRUTH:
        fixed, state, rows = model(count).at(**TRUTH[count]), STATES[count], []
        for terms, paths in {(2,): 100_000, (0.25, 2): 300_000, (2, 5): 100_000}.items():
            run = Simulation(TRUTH[count], state, terms[0], paths)
            simulated = partial(run.cap if len(terms) == 1 else run.swaption, *terms)
            annuity, forward, _ = simulated(0.04)[2]
            for offset in (-0.01, 0, 0.01):
                strike = round(float(np.average(forward, weights=annuity)) + offset, 4)
                option = bt.Cap(*terms, strike, rate="compounded") if len(terms) == 1 else bt.Swaption(*terms, strike)
                (price, error, legs), (volatility,) = simulated(strike), fixed.price(option, state, "normal_vol")
                unit = 1e-4 * vega(legs, strike, volatility)
                rows.append(
                    (option.label, 1e4 * volatility, (fixed.price(option, state)[0] - price) / unit, error / unit)
                )
        print(pd.DataFrame(rows, columns=[f"{count} factors", "volatility", "gap", "error"]).round(3).to_string())


def formula() -> None:
    """The likelihood's formula less the exact price, at its largest over some states, in bp of normal volatility."""
    piled = {"kappa": [0.1, 0.5], "theta": [0.02, 0.002], "sigma": [0.09, 0.12], "risk_price": [-0.15, 0.2], "shift": 0}
    cases = {
        "afns-sv": (model(2).at(**TRUTH[2]), [[*STATES[2][:3], *v] for v in ((0.05, 0.05), (1, 1), (0.5, 5))]),
        "cir2 near zero": (bt.models.get("cir2").at(**piled), [[0.002, 2e-4], [0.01, 1e-5], [0.03, 0.02]]),
    }
    for name, (fixed, states) in cases.items():
        for strike in ("atm", "atm+100bp"):
            columns = [bt.Column("cap", t, quote="normal_vol", rate="compounded", strike=strike) for t in (1, 2, 5, 10)]
            columns += [bt.Column("swaption", t, expiry=e, quote="normal_vol", strike=strike) for e, t in GRID[::4]]
            given, options = (fixed._model_draws, np.array([states])), list(map(quoted_option, columns))
            gaps = quote_values(given[0], columns, given[1]) - valuation(*given, options, Settings("normal_vol")).values
            print(
                name,
                dict(zip((o.label for o in options), (1e4 * abs(gaps[0]).max(axis=0)).round(2).tolist(), strict=True)),
            )


def calibration() -> None:
    """Two years of monthly swaps and a cap, under priors that give plausible curves."""
    columns = [*(bt.Column("swap", years) for years in (1, 2, 5, 10)), bt.Column("cap", 1, quote="normal_vol")]
    priors = {
        "decay": log_normal(0.6, 0.3),
        "sigma": normal([[0.0095, 0, 0], [-0.008, 0.007, 0], [0, -0.005, 0.02]], 0.0015),
        "kappa": normal(np.eye(3) / 2, 0.1),
        "theta": normal([0.04, -0.01, 0], 0.01),
        "level_drift": normal(0.001, 0.001),
        "level_kappa_q": normal(0.02, 0.02),
        "leverage": normal(0, 0.003),
        "volatility_kappa": log_normal(1.0, 0.4),
        "volatility_sigma": log_normal(0.7, 0.4),
        "error_sd": log_normal(3e-4, 0.4),
    }
    panel = model(1).at(**TRUTH[1]).simulate_panel(24, columns, 0)
    settings = {"chains": 2, "tune": 400, "draws": 400, "retries": 0, "starts": 2}
    chosen = bt.models.get("afns-sv", volatility_factors=1, errors="diagonal")
    study = bt.check_calibration(chosen, panel, 40, priors=priors, folder=FOLDER / "ranks", executor=0, **settings)
    print(study, study.summary().round(2), study.fits.describe(), sep="\n")


STUDIES: dict[str, Callable[[], None]] = {
    "one": partial(caps, "one", model(1), CAPS),
    "two": partial(caps, "two", model(2), CAPS),
    "held-out": partial(caps, "held-out", model(2), (1, 2, 5, 10)),
    "swaps": partial(caps, "swaps", model(1), ()),
    "swaptions": swaptions,
    "liu-wu": partial(future, "liu-wu", True),
    "bundled": partial(future, "bundled", False),
    "prices": prices,
    "formula": formula,
    "calibration": calibration,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir(parents=True, exist_ok=True)
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
