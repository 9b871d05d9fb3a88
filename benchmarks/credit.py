"""The figures of docs/credit.md. Run from the project's folder, with the `dev` extra.

python -m benchmarks.credit accuracy
python -m benchmarks.credit truth [CASE ...]
python -m benchmarks.credit study FOLDER [FIT ...]    needs BAYESTERM_DATA; FOLDER keeps the fits until the code changes
python -m benchmarks.credit volatility FOLDER [PANEL ...]    the same
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import bayesterm as bt
from bayesterm.data.columns import CREDIT_KINDS, Column
from bayesterm.models.recommendation import recommendation
from bayesterm.pricing.quotes import quote_values
from bayesterm.studies.digest import code_digest
from benchmarks.pricing import print_table
from tests.models.credit import reference
from tests.models.credit.reference import CASES, FORMS, TRUTH

_FITS = {
    "credit": ("credit", {"recovery_of": "market"}),
    "credit-os": ("credit-os", {"recovery_of": "market"}),
    "credit-face": ("credit", {}),
}
_SPECIFICATION, _YEARS = Path(__file__).parents[1] / "models/credit.toml", (1, 2, 5, 10)
_COLUMNS = {"all": slice(None), "odd": slice(0, None, 2), "even": slice(1, None, 2)}
_PANELS = {  # the further fits of each, beside the recommended model on all its columns
    "cds": ("odd", "even", "square-root"),
    "cds-weekly": (),
    "cds-5Y": (),
    "cds-treasury": (),
    "corporate": ("odd", "even", "square-root"),
}


def accuracy() -> None:
    """Five-year claims against simulation, and CDS against QuantLib."""
    runs: dict[tuple[str, float], list[Any]] = {
        (name, h): [] for name in (*TRUTH, "gaussian") for h in (0.0002, 0.02, 0.5)
    }
    for seed in range(4):
        increments = {n: reference.shocks(5, 48, 2**14, seed, n) for n in (5, 6)}
        for (name, intensity), found in runs.items():
            found.append(reference.simulated(name, intensity, increments[6 if name == "gaussian" else 5], 48))
    rows = []
    for (name, intensity), found in runs.items():
        values = {form: np.array([run[form] for run in found]) for form in FORMS}
        means = {form: value.mean(axis=0) for form, value in values.items()}
        noise = max((value.std(axis=0, ddof=1)[:2] / [1, value[0, 2]]).max() / 2 for value in values.values())
        errors = [f"{cds:+.3f}, {bond:+.3f}" for cds, bond in reference.misses(name, intensity, 5, means).values()]
        rows.append([f"`{name}`", f"{1e4 * means['constant'][0]:,.0f}", *errors, f"{1e4 * noise:.3f}"])
    print_table(["model", "CDS, bp", *FORMS, "standard error"], rows)

    def against_quantlib(spread: float) -> list[str]:
        h, maturities = spread / 0.6e4, (1, 5, 10)
        ours = reference.flat(0.04, h).spread(maturities, [h])
        theirs = [reference.quantlib_cds(0.04, h, maturity)[0] for maturity in maturities]
        return [f"{spread:,}", *(f"{1e4 * error:+.4f}" for error in ours - theirs)]

    print_table(["spread, bp", "1Y", "5Y", "10Y"], map(against_quantlib, (1, 100, 1000, 3000)))


def truth(*cases: str) -> None:
    """Fits at the default settings to ten years of simulated months."""

    def row(case: str) -> list[str]:
        start = time.process_time()
        fit, ranks = reference.refit(case)
        inside = " and ".join(str((abs(ranks - 0.5) < half).sum()) for half in (0.45, 0.495))
        return [case, f"{time.process_time() - start:.0f}", *_verdict(fit), f"{inside} of {len(ranks)}"]

    header = ["case", "CPU s", "converged", "R-hat", "least ESS", "truths within 90% and 99%"]
    print_table(header, map(row, cases or CASES))


def study(folder: str, *names: str) -> None:
    """The panel of models/credit.toml, under both square-root models with independent errors."""
    given, fits = bt.read_specification(_SPECIFICATION), {}
    for name in names or _FITS:
        model = bt.models.get(_FITS[name][0], errors="diagonal", **_FITS[name][1])
        fits[name] = _fitted(Path(folder) / f"{name}.nc", model, given.panel)
    rows = [[name, f"{fit.idata.attrs['cpu_seconds']:.0f}", *_verdict(fit)] for name, fit in fits.items()]
    print_table(["fit", "CPU s", "converged", "R-hat", "least ESS"], rows)
    rows = []
    for name, fit in fits.items():
        correlation = fit.intensity_correlation("10Y", "all").mean("date").values.reshape(-1, 2)
        default = 100 * fit.default_probability("5Y", matched=False).values
        rows.append([name, *(_interval(draws) for draws in correlation.T), _interval(default, 1)])
    print_table(["fit", "correlation with the short rate", "with the 10Y yield", "5Y default, %"], rows)
    if len(fits) > 1:
        print(bt.compare(fits).to_string(), end="\n\n")
    if signed := fits.get("credit-os"):
        print("rho", _interval(signed.idata["posterior"]["rho"].values))
        print(signed.out_of_bounds([1, 2, 5, 10], matched=False).iloc[:, :2].round(2).to_string())


def volatility(folder: str, *names: str) -> None:
    """The volatility of spreads in bp a year, in the data and under default fits of the recommended model."""
    rows = []
    for name in names or _PANELS:
        panel = _panel(name)
        columns, weights = _spreads(panel)
        changes = np.diff(panel.values[:, columns] @ weights, axis=0) / np.sqrt(panel.steps)[:, None]
        rows.append([name, "data", *_in_bp(np.nanstd(changes, axis=0)), "", "", "", ""])
        for case in ("all", *_PANELS[name]):
            rates = panel.labels[: sum(column.kind not in CREDIT_KINDS for column in panel.columns)]
            part = panel.select([*rates, *panel.labels[len(rates) :][_COLUMNS.get(case, slice(None))]])
            found = recommendation(part)
            options = {**found.options, "reverting_level": False, **({} if case in _COLUMNS else {"intensity": case})}
            model = bt.models.get(found.name, **options)
            fit = _fitted(Path(folder) / f"{name}-{case}.nc", model, part)
            values = _simulated_volatility(fit, [panel.columns[j] for j in columns], weights)
            rows.append(["", case, *_in_bp(values), *_verdict(fit), "yes" if fit.diagnostics.credible else "no"])
    print_table(["panel", "fit", *(f"{n}Y" for n in _YEARS), "converged", "R-hat", "least ESS", "credible"], rows)


def _panel(name: str) -> bt.Panel:
    if name == "corporate":
        return bt.read_specification(_SPECIFICATION).panel
    folder = Path(os.environ["BAYESTERM_DATA"])
    panel = bt.read_panel(folder / "cds/us-sovereign.xlsx", "cds", unit="bp")
    if name == "cds-treasury":
        rates = bt.read_panel(folder / "h15/treasury.csv").select([0.5, 1, 2, 5, 10]).between(*panel.dates[[0, -1]])
        panel = rates.join(panel.select(panel.labels[:7]))
    return (panel.select([5]) if name == "cds-5Y" else panel).resample("weekly" if name == "cds-weekly" else "monthly")


def _spreads(panel: bt.Panel) -> tuple[list[int], np.ndarray]:
    """Some of the panel's columns, and the weights on them that give each spread. One that it lacks has none."""
    weights = np.zeros((len(panel.columns), len(_YEARS)))
    bonds = any(column.kind == "corporate" for column in panel.columns)
    for j, column in enumerate(panel.columns):
        weights[j] = np.equal(_YEARS, column.maturity) * (1 if column.kind in CREDIT_KINDS else -int(bonds))
    return np.flatnonzero(weights.any(axis=1)).tolist(), weights[weights.any(axis=1)]


def _simulated_volatility(fit: bt.Fit, columns: list[Column], weights: np.ndarray) -> np.ndarray:
    """The median over the draws, of steps simulated from the states on each of the panel's dates."""
    posterior, rng = fit._posterior, np.random.default_rng(0)
    draws = posterior.spaced(400)
    model_draws, states = posterior.model_draws.take(draws), posterior.states(slice(-1), draws)
    moved = [law.draw(states[:, t].T, rng).T for t, law in enumerate(model_draws.transitions(fit.panel.steps))]
    changes = quote_values(model_draws, columns, np.stack(moved, axis=1)) - quote_values(model_draws, columns, states)
    return np.median((changes @ weights / np.sqrt(fit.panel.steps)[:, None]).std(axis=1), axis=0)


def _in_bp(values: np.ndarray) -> list[str]:
    return [f"{1e4 * value:.1f}" if value else "" for value in values]


def _fitted(path: Path, model: bt.models.Model, panel: bt.Panel) -> bt.Fit:
    path = path.with_suffix(f".{code_digest(__file__)}.nc")
    if not path.exists():
        start = time.process_time()
        fit = model.fit(panel, seed=1)
        fit.idata.attrs["cpu_seconds"] = time.process_time() - start
        fit.save(path)
    return bt.load(path)


def _verdict(fit: Any) -> list[str]:
    found = fit.diagnostics
    least = min(found.min_ess_bulk, found.min_ess_tail)
    return [
        "yes" if found.converged else f"no ({found.divergences} divergent)",
        f"{found.max_rhat:.3f}",
        f"{least:,.0f}",
    ]


def _interval(draws: np.ndarray, digits: int = 2) -> str:
    return "{1} ({0} to {2})".format(*(f"{q:.{digits}f}" for q in np.quantile(draws, [0.05, 0.5, 0.95])))


if __name__ == "__main__":
    task, *arguments = sys.argv[1:] or ["accuracy"]
    {"accuracy": accuracy, "truth": truth, "study": study, "volatility": volatility}[task](*arguments)
