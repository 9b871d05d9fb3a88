"""The CPU time of `match_curve`, and of what follows from it: `python -m benchmarks.matching`."""

from dataclasses import replace

import numpy as np

import bayesterm as bt
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.pricing.matching.match import match
from bayesterm.pricing.matching.regulatory import RegulatoryCurve
from bayesterm.pricing.options.instruments import standard_grid
from bayesterm.pricing.valuation import valuation
from benchmarks.pricing import DRAWS, cpu_seconds, print_table, published

_YEARS, _CDS = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30]), np.array([1, 3, 5, 7, 10])


def _day(kind: str, years: np.ndarray, quotes: np.ndarray) -> bt.Panel:
    return bt.Panel(["2024-06-14"], quotes[None], tuple(bt.Column(kind, maturity) for maturity in years))


def _row(name: str, one: ModelDraws, state: np.ndarray, day: bt.Panel, ufr: float | None = None) -> list[str]:
    rng = np.random.default_rng(1)
    values = {key: v * rng.uniform(0.95, 1.05, (DRAWS, *v.shape[1:])) for key, v in one.values.items()}
    draws, states = replace(one, values=values), np.ravel(state) * rng.uniform(0.98, 1.02, (DRAWS, np.size(state)))
    curve = RegulatoryCurve.from_options(ufr)
    found = match(draws, states, day, curve)  # loads the kernels; each match builds its own programs, on the clock
    miss = 1e4 * abs(found.repriced() - day.values).max()
    cells = [name, f"{cpu_seconds(match, draws, states, day, curve, repeats=3):.2f} s", f"{miss:.0e} bp"]
    if not found.moving_rates:
        return [*cells, "", ""]
    valuation(one, states[:1, None], bt.Cap(3))
    seconds = [
        cpu_seconds(valuation, model, states[:, None], standard_grid(), repeats=2)
        for model in (found.model_draws, draws)
    ]
    return [*cells, *(f"{each:.2f} s" for each in seconds)]


def main() -> None:
    swaps = _day("swap", _YEARS, 0.042 + 0.012 * np.exp(-_YEARS / 2))
    intensity = {"intensity_theta": 0.02, "intensity_kappa": 0.4, "intensity_sigma": 0.08, "intensity_kappa_q": 0.25}
    credit = bt.models.get("credit", discount=0.03).at(**intensity)._model_draws
    rows = [
        _row("`afns`, 12 swaps", *published("afns"), swaps),
        _row("the same, with `ufr`", *published("afns"), swaps, 0.033),
        _row("`cir3`, 12 swaps", *published("cir3"), swaps),
        _row("`credit`, 5 CDS", credit, np.array([0.02]), _day("cds", _CDS, 0.01 + 0.001 * _CDS)),
    ]
    print_table([f"{DRAWS:,} draws", "match", "worst miss", "ten options, matched", "not matched"], rows)


if __name__ == "__main__":
    main()
