"""The papers' findings on weekly swaps: by LOO over the first three quarters, and by predicting the last."""

import time

import numpy as np
import xarray as xr

import bayesterm as bt
from bayesterm.evaluation.sequential import Carried
from benchmarks.panels import panel
from benchmarks.scorecard.page import NOT_RUN, kept, table, yes

CLAIMS = {
    "Dai and Singleton": [("a1-ds", "bdfs"), ("a1-max", "bdfs"), ("a2-ds", "chen"), ("a2-max", "chen")],
    "Takamizawa and Shoji": [("ts-basic", "ts-vasicek"), ("ts-basic", "ts-cir")],
}


def _measure(name: str, quotes: bt.Panel) -> xr.Dataset:
    """One fit serves both. `Fit.lfo` would fit again whenever its weights collapse, as they often do in 2007."""
    began, first = time.process_time(), 3 * len(quotes) // 4
    fit = bt.models.get(name).fit(quotes.head(first), chains=2, seed=1, progress=False)
    carried = Carried(fit._origin, np.random.default_rng(1))
    ahead = [carried.take_in(quotes, t) for t in range(first, len(quotes))]
    found = fit.diagnostics
    about = {"converged": int(found.converged), "credible": int(found.credible), "said": repr(found)}
    terms = {"loo": ("fitted", fit.loo().elpd_i.values), "ahead": ("later", ahead)}
    return xr.Dataset(terms, attrs=about | {"seconds": time.process_time() - began})


def measured(name: str, run: bool = True) -> xr.Dataset | None:
    return kept("papers", name, run, _measure, name, panel("swaps-2000-2007"))


def _gain(terms: np.ndarray) -> str:
    gain, error = terms.sum(), np.sqrt(len(terms) * terms.var())
    verdict = "**holds**" if gain > 2 * error else "**reversed**" if gain < -2 * error else "not shown"
    return f"{gain:,.1f} ± {error:.1f}, {verdict}"


def _finding(names: tuple[str, str], run: bool) -> list[str]:
    one, other = pair = [measured(name, run) for name in names]
    if one is None or other is None:
        return [NOT_RUN]
    if failed := [f"`{name}`" for name, row in zip(names, pair, strict=True) if not row.attrs["converged"]]:
        return [f"no result: {' and '.join(failed)} did not converge"]
    credible = ", ".join(yes(row.attrs["credible"]) for row in pair)
    return [*(_gain((one[key] - other[key]).values) for key in ("loo", "ahead")), credible]


def tables(run: bool) -> dict[str, str]:
    rows = (
        [paper, "`{}` beats `{}`".format(*names), *_finding(names, run)] for paper in CLAIMS for names in CLAIMS[paper]
    )
    return {"papers": table(["paper", "finding", "gain in LOO", "gain a week ahead", "credible"], rows)}
