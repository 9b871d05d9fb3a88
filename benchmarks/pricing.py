"""Speed and accuracy of option prices, and what option quotes add to a fit.

python benchmarks/pricing.py speed
python benchmarks/pricing.py accuracy [FIT.nc ...]    fits near zero rates need BAYESTERM_DATA, or saved fits
python benchmarks/pricing.py joint [afns] [cir2]
"""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql

import bayesterm as bt
from bayesterm.data.columns import Column
from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.pricing.curves import curves
from bayesterm.pricing.options.instruments import standard_grid
from bayesterm.pricing.quotes import model_quotes
from bayesterm.pricing.valuation import Settings, valuation

DRAWS, TODAY, CLOCK = 4000, ql.Date(15, 1, 2020), ql.SimpleDayCounter()
# Table 1 of Jagannathan, Kaplin and Sun (2001), slowest factor first, and Table 1 of Ohnishi and Sim.
PUBLISHED = {
    "cir1": {"kappa": [0.05532], "theta": [0.09615], "sigma": [0.02702], "risk_price": [-0.01854], "shift": -0.02868},
    "cir2": {
        "kappa": [0.05205, 0.39269],
        "theta": [0.01626, 0.27315],
        "sigma": [0.03906, 0.01553],
        "risk_price": [-0.05789, -0.00038],
        "shift": -0.25395,
    },
    "cir3": {
        "kappa": [0.03424, 0.37520, 3.96377],
        "theta": [0.15236, 0.37601, 0.52095],
        "sigma": [0.02607, 0.01826, 0.01930],
        "risk_price": [-0.00301, -0.01972, -0.00767],
        "shift": -0.98689,
    },
    "afns": {
        "decay": 0.361,
        "theta": [0.0816, -0.0353, -0.0148],
        "kappa": [0.1201, 0.2458, 1.2519],
        "sigma": [0.0054, 0.0142, 0.0233],
    },
}


def published(name: str) -> tuple[ModelDraws, np.ndarray]:
    """One draw, with the state at its long-run mean."""
    return bt.models.get(name).at(**PUBLISHED[name])._model_draws, np.array([[PUBLISHED[name]["theta"]]])


def option_columns(quote: str, strike: str = "atm") -> list[Column]:
    caps = [Column("cap", years, quote=quote, strike=strike) for years in (1, 2, 5, 10)]
    return caps + [Column("swaption", t, expiry=e, quote=quote, strike=strike) for e in (0.25, 2) for t in (2, 5, 10)]


def quantlib_index(discount: Callable[[float], float], months: int) -> Any:
    """A floating rate on a curve with the given discount factors at whole months, without calendar effects."""
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + ql.Period(month, ql.Months) for month in range(0, 366, 3)]
    curve = ql.DiscountCurve(dates, [1.0, *(discount(k / 4) for k in range(1, len(dates)))], CLOCK)
    conventions = 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False, CLOCK
    return ql.IborIndex("rate", ql.Period(months, ql.Months), *conventions, ql.YieldTermStructureHandle(curve))


def quantlib_schedule(start: float, end: float, index: Any) -> Any:
    first, last = (TODAY + ql.Period(round(12 * years), ql.Months) for years in (start, end))
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False
    return ql.Schedule(first, last, index.tenor(), *rules)


def quantlib_swaption(option: Any, index: Any, engine: Any) -> Any:
    dates, side = quantlib_schedule(option.expiry, option.expiry + option.tenor, index), 1 if option.payer else -1
    swap = ql.VanillaSwap(side, 1.0, dates, option.strike, CLOCK, dates, index, 0.0, CLOCK)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
    swaption.setPricingEngine(engine)
    return swaption


def two_gaussian_factors(points: np.ndarray) -> ModelDraws:
    """Each row of `points` holds the parameters of QuantLib's G2: a, σ, b, η and ρ."""
    p = symbol("point", (5,))
    speeds = p[[0, 2]] * np.eye(2)
    volatility = p[1] * np.diag([1.0, 0]) + p[3] * (p[4] * np.eye(2, k=-1) + (1 - p[4] ** 2) ** 0.5 * np.diag([0, 1.0]))
    return ModelDraws(Affine(2, 0.0, speeds, 0.0, speeds, volatility, 1.0, 0.04), {"point": p}, {"point": points})


def quantlib_g2(model_draws: ModelDraws, option: Any, intervals: int) -> tuple[Any, Any]:
    """QuantLib's model and swaption on the curve of the first draw, at the state zero."""
    first = model_draws.take(slice(1))
    bonds = curves(first, np.zeros((1, 1, 2)), np.arange(1, 123) / 4, "discount")[0, 0]
    index = quantlib_index(lambda years: bonds[round(4 * years) - 1], 6)
    model = ql.G2(index.forwardingTermStructure(), *first.values["point"][0])
    return model, quantlib_swaption(option, index, ql.G2SwaptionEngine(model, 6.0, intervals))


def cpu_seconds(function: Callable[..., Any], *arguments: Any, repeats: int = 1) -> float:
    spans = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        spans.append(time.process_time() - start)
    return min(spans)


def print_table(header: list[str], rows: Any) -> None:
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def speed() -> None:
    rng, rows = np.random.default_rng(1), []
    for name in ("afns", "cir3"):
        one, state = published(name)
        valuation(one, state, bt.Cap(3))  # loads the kernels; the grid's own program is built on the clock
        values = {key: v * rng.uniform(0.95, 1.05, (DRAWS, *v.shape[1:])) for key, v in one.values.items()}
        states = state + rng.normal(0, 0.002, (DRAWS, 1, 3))
        seconds = cpu_seconds(valuation, replace(one, values=values), states, standard_grid())
        rows.append([f"ten options, {DRAWS:,} draws of `{name}`", f"{seconds:.2f} s"])
    for name in ("afns", "cir2"):
        (one, state), given = published(name), symbol("states", (len(PUBLISHED[name]["theta"]), 200))
        quotes = model_quotes(one.dynamics, option_columns("normal_vol"), given, 200)
        objective = Program([*one.symbols.values(), given], [quotes.sum()]).objective()
        point = np.concatenate([*(value.ravel() for value in one.values.values()), np.repeat(state, 200)])
        seconds = cpu_seconds(objective, point, repeats=200)
        rows.append([f"gradient of ten normal volatilities on 200 dates, `{name}`", f"{1e3 * seconds:.2f} ms"])
    points = np.array([0.05, 0.008, 0.5, 0.01, -0.6]) * rng.uniform(0.9, 1.1, (DRAWS, 5))
    model_draws, option, states = two_gaussian_factors(points), bt.Swaption(2, 10, 0.04), np.zeros((DRAWS, 1, 2))
    model, swaption = quantlib_g2(model_draws, option, 16)
    exact = quantlib_g2(model_draws, option, 200)[1].NPV()
    gaps = 1e4 * abs(np.array([swaption.NPV(), valuation(model_draws, states, option).values[0, 0, 0]]) - exact)
    arrays = [ql.Array(point.tolist()) for point in points]
    theirs = cpu_seconds(lambda: [(model.setParams(array), swaption.NPV()) for array in arrays], repeats=3) / DRAWS
    ours = cpu_seconds(valuation, model_draws, states, option, repeats=3) / DRAWS
    rows.append(
        [
            f"two-factor Gaussian 2Yx10Y, a draw: QuantLib's G2, 16 intervals, {gaps[0]:.2f} bp off",
            f"{1e6 * theirs:.1f} µs",
        ]
    )
    rows.append([f"the same here, {gaps[1]:.0e} bp off", f"{1e6 * ours:.1f} µs, {theirs / ours:.1f} times faster"])
    print_table(["task", "CPU time"], rows)


def hard_cases(paths: list[str]) -> Iterator[tuple[str, ModelDraws, np.ndarray]]:
    """The published parameters, then four draws of each fit, on the date when its first column is lowest."""
    for name in PUBLISHED:
        yield f"`{name}`, published", *published(name)
    fits = [bt.load(path) for path in paths]
    if not paths and (folder := os.environ.get("BAYESTERM_DATA")):
        panel = bt.read_panel(Path(folder, "h15", "swaps.csv")).select(["3M", "2Y", "3Y", "5Y", "7Y", "10Y"])
        panel = panel.resample("monthly").between("2009", "2015")
        short = {"draws": 100, "tune": 300, "chains": 2, "starts": 4, "retries": 0, "seed": 1, "progress": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bt.ConvergenceWarning)  # the draws serve only as hard cases to price
            fits = [bt.models.get(name, errors="diagonal").fit(panel, **short) for name in ("afns", "cir2", "cir3")]
    for fit in fits:
        posterior, date = fit._posterior, np.nanargmin(fit.panel.values[:, 0])
        name = f"`{fit.name}`, draws on {fit.panel.dates[date].date()}"
        yield name, posterior.model_draws.take(posterior.spaced(4)), posterior.states([date], posterior.spaced(4))


def accuracy(*paths: str) -> None:
    strikes = [f"atm{offset:+}bp" for offset in (-200, -100, 0, 100, 200)]
    terms = [(0.25, 2), (2, 10), (5, 5), (10, 10), (10, 20)]
    options = [bt.Swaption(*term, strike, "-" not in strike) for term in terms for strike in strikes]
    options += [(bt.Floor if "-" in strike else bt.Cap)(5, strike) for strike in strikes]

    def row(name: str, model_draws: ModelDraws, states: np.ndarray) -> list[str]:
        simulated = valuation(model_draws, states, options, Settings(method="simulation", paths=2**19))
        gaps = abs(valuation(model_draws, states, options).values - simulated.values)
        worst = np.unravel_index(np.argmax(shares := gaps / np.maximum(1e-5, 1e-3 * simulated.values)), gaps.shape)
        return [name, f"{1e4 * gaps[worst]:.3f} ± {1e4 * simulated.std_errors[worst]:.3f}", f"{shares[worst]:.0%}"]

    header = ["parameters", "worst gap to simulation, bp", "of the larger of 0.1 bp and 0.1%"]
    print_table(header, (row(*case) for case in hard_cases(list(paths))))


def joint(*names: str) -> None:
    """Swaps with errors of 3 bp, and normal volatilities with errors of 2 bp, on 200 weeks."""
    swaps, dates = (
        [Column("swap", years) for years in (1, 2, 3, 5, 7, 10)],
        pd.date_range("2000-01-05", periods=200, freq="7D"),
    )

    def row(name: str) -> list[str]:
        model = bt.models.get(name, errors="diagonal")
        truth = PUBLISHED[name] | {"error_sd": [3e-4] * 6 + [2e-4] * 10}
        panel = model.at(**truth).simulate_panel(dates, swaps + option_columns("normal_vol"), 1, state=truth["theta"])
        start = time.process_time()
        fit = model.fit(panel, seed=1, progress=False)
        seconds, alone = time.process_time() - start, model.fit(panel.select(panel.labels[:6]), seed=1, progress=False)
        draws = fit.idata["posterior"]
        ranks = np.concatenate(
            [np.ravel((draws[key].values < value).mean(axis=(0, 1))) for key, value in truth.items()]
        )
        spreads = [f.idata["posterior"]["sigma"].values.std(axis=(0, 1)) for f in (alone, fit)]
        return [
            f"`{name}`",
            f"{seconds:.0f}",
            fit.diagnostics.verdict,
            f"{(abs(ranks - 0.5) < 0.45).sum()} and {(abs(ranks - 0.5) < 0.495).sum()} of {len(ranks)}",
            ", ".join(f"{ratio:.1f}" for ratio in spreads[0] / spreads[1])
            + " (not converged)" * (not alone.diagnostics.converged),
        ]

    header = ["model", "CPU seconds", "diagnostics", "truths within 90% and 99%", "sd of `sigma`: swaps alone ÷ joint"]
    print_table(header, map(row, names or ("afns", "cir2")))


if __name__ == "__main__":
    task, *arguments = sys.argv[1:] or ["speed"]
    {"speed": speed, "accuracy": accuracy, "joint": joint}[task](*arguments)
