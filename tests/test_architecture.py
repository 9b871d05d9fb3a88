"""The block and the kind of observation that the page on the architecture adds."""

import re
from pathlib import Path

import numpy as np
import pytest

import bayesterm as bt
from bayesterm.data import columns
from bayesterm.pricing import quotes
from tests.support import QUICK, TRUTH, quiet_fit

PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
STATE, YEARS = [0.05, -0.02, 0.01], np.array([1.0, 2, 5, 10])


def example(name):
    (source,) = (block for block in re.findall(r"^```py\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE) if name in block)
    exec(source, names := {})
    return names[name]


class WithPremium(bt.models.AFNS):
    def declare(self):
        return bt.models.combine(super().declare(), [example("level_premium")])


@pytest.mark.parametrize("lower_bound", [None, -0.03])
def test_the_block_raises_yields_by_half_its_drift_times_the_maturity(lower_bound):
    plain = bt.models.AFNS().at(**TRUTH["afns"]).curve(YEARS, STATE)
    raised = WithPremium(lower_bound=lower_bound).at(**TRUTH["afns"], level_premium=0.001).curve(YEARS, STATE)
    np.testing.assert_allclose(raised - plain, 0.001 * YEARS / 2, atol=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_the_observation_has_an_exact_likelihood_and_gives_a_whole_fit(monkeypatch):
    monkeypatch.setattr(columns, "KINDS", (*columns.KINDS, "forward"))
    monkeypatch.setattr(quotes, "OBSERVATIONS", (*quotes.OBSERVATIONS, example("Forwards")()))
    model = bt.models.get("vasicek", errors="diagonal")
    zeros = [bt.Column("zero", years) for years in (1, 2)]
    panel = model.at(**TRUTH["vasicek"], error_sd=5e-4).simulate_panel(61, [*zeros, bt.Column("forward", 1)], 1)

    # The forward rate from 1 to 2 years is 2·y(2) − y(1), so with a known y(1) it says the same as y(2).
    y1, y2, _ = panel.values.T
    pair = bt.Panel(panel.dates, np.c_[y1, 2 * y2 - y1], (zeros[0], panel.columns[2]))
    with_forward = model.at(**TRUTH["vasicek"], error_sd=[1e-7, 1e-2]).loglik(pair)
    with_yield = model.at(**TRUTH["vasicek"], error_sd=[1e-7, 5e-3]).loglik(bt.Panel(panel.dates, np.c_[y1, y2], zeros))
    assert with_forward == pytest.approx(with_yield - len(panel) * np.log(2), abs=1e-3)

    fit = quiet_fit(model, panel.head(60), **QUICK)
    assert float(fit.idata["posterior"]["error_sd"].mean()) == pytest.approx(5e-4, rel=0.2)
    assert np.isfinite(fit.loo().elpd) and np.isfinite(fit.forecast("1M")).all() and len(fit.update(panel).panel) == 61
