"""What follows a run that has not converged, and when a fit gives up."""

import numpy as np
import pytest

import bayesterm as bt
from bayesterm.inference.diagnostics import Diagnostics
from bayesterm.inference.sampler import nuts, retries, walnuts
from bayesterm.inference.sampler.settings import Settings
from tests.support import with_verdicts

pytestmark = pytest.mark.filterwarnings("ignore::bayesterm.errors.ConvergenceWarning")
GOOD = Diagnostics(1.0, 2000, 2000, 0, ())
MODEL, KNOWN = bt.models.Vasicek(errors="diagonal"), {"kappa": 0.2, "theta": 0.04, "risk_price": 0.0, "error_sd": 1e-3}


def failed(ess=2000, divergences=0, rhat=1.0):
    return with_verdicts(Diagnostics(rhat, 2000, ess, divergences, ()), converged=False)


def fitted(**settings):
    panel = MODEL.at(**KNOWN, sigma=0.01).simulate_panel(12, [1, 5], seed=1)
    return MODEL.fit(panel, KNOWN, **{"draws": 500, "tune": 100, "starts": 2, "seed": 1} | settings)


def runs_after(verdicts, monkeypatch, **settings):
    """The fit, and the draws and thinning of each run after the first, when the runs are judged like this."""
    run, judged, calls = walnuts.run, iter([*verdicts, GOOD]), []

    def watched(*given, **options):
        calls.append((options["draws"], options["thin"]))
        return run(*given, **options | {"thin": 1, "step": 1.0})

    monkeypatch.setenv("BAYESTERM_THREADS", "1")
    monkeypatch.setattr(walnuts, "run", watched)
    monkeypatch.setattr("bayesterm.inference.pymc_model.sample.convergence", lambda *_: next(judged))
    return fitted(**settings), calls


@pytest.mark.parametrize(
    ("verdicts", "further"),
    [
        ([], []),
        ([failed(ess=390)], [(333, 3)]),
        ([failed(divergences=1), failed(divergences=1), failed()], [(500, 1), (500, 1)]),
        ([failed(divergences=1), failed(ess=130)], [(500, 1), (375, 4)]),
        ([failed(divergences=30), failed(divergences=30)], [(500, 1)]),
        ([failed(rhat=1.2), failed(rhat=1.2)], [(500, 4)]),
        ([failed(rhat=1.5), failed(rhat=1.2)], [(500, 1)]),
    ],
)
def test_each_fault_gets_its_remedy(verdicts, further, monkeypatch):
    fit, calls = runs_after(verdicts, monkeypatch)
    assert calls == further and fit.idata["posterior"].sizes["draw"] == 500


def test_chains_that_are_only_short_keep_their_draws(monkeypatch):
    first, longer = (runs_after(verdicts, monkeypatch, states="sampled")[0] for verdicts in ([], [failed(ess=390)]))
    for name in ("sigma", "state"):
        np.testing.assert_array_equal(longer.idata["posterior"][name][:, :167], first.idata["posterior"][name][:, ::3])


@pytest.mark.parametrize(("settings", "gives_up"), [({}, True), ({"retries": 3}, False)])
def test_a_fit_gives_up_when_its_work_is_spent_unless_asked_for_more(settings, gives_up, monkeypatch):
    monkeypatch.setattr(retries, "_WORK", 0)
    monkeypatch.setattr(retries, "_LEAST_GRADIENTS", 1000)
    monkeypatch.setattr("bayesterm.inference.diagnostics.MIN_ESS", 10**6)
    fit, calls = runs_after([failed(ess=100)], monkeypatch, **settings)
    assert (
        (not calls) == gives_up == any("gave up" in text and "retries=3" in text for text in fit.diagnostics.warnings)
    )


def test_a_spent_allowance_is_not_taken_for_an_interrupt(monkeypatch):
    monkeypatch.setattr(retries, "_WORK", 0)
    monkeypatch.setattr(retries, "_LEAST_GRADIENTS", 1000)
    panel = MODEL.at(**KNOWN, sigma=0.01).simulate_panel(12, [1, 5], seed=1)
    fit = bt.models.Vasicek().fit(panel, KNOWN, draws=300, tune=300, chains=2, starts=2, seed=1)
    assert fit.idata["posterior"].sizes["chain"] == 2 and fit.idata["posterior"].sizes["draw"] < 300
    assert "gave up" in [finding.check for finding in fit.diagnostics.findings] and not fit._interrupted
    assert fit.lfo(11).elpd_i.size == 1


def test_an_interrupt_in_a_later_run_keeps_the_earlier_one_and_ends_a_series_of_fits(monkeypatch):
    def stop(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(walnuts, "run", stop)
    monkeypatch.setattr("bayesterm.inference.pymc_model.sample.convergence", lambda *_: failed(ess=390))
    fit = fitted()
    assert fit.idata["posterior"].sizes["draw"] == 500 and fit._interrupted and not fit.diagnostics.converged
    with pytest.raises(KeyboardInterrupt):
        fit.loo(refit=fit.panel.dates[3])


def test_the_allowance_follows_the_cost_of_a_gradient_and_what_is_asked():
    def granted(size=10**6, searched=0, **settings):
        allowance = retries.Allowance()
        objective = allowance.counting(lambda: lambda point: (0.0, point))()
        for _ in range(searched):
            objective(np.zeros(1))
        allowance.grant(size, Settings(**settings))
        return allowance.left

    assert granted(10**5) > 2 * granted() > 2 * granted(10**7) == 2 * granted(10**9)
    assert granted(searched=7) == granted() - 7
    assert granted(draws=10) == granted() == granted(chains=8) / 2 == granted(draws=2600) / 2
    assert granted(retries=3) == granted(target_accept=0.95) == np.inf
    assert [retries.Allowance(left).depth(1000, 0.5) for left in (-1, 3e5, np.inf)] == [5, 7, 10]


def test_only_sound_chains_that_would_give_up_take_the_reserve_and_only_once():
    allowance = retries.Allowance()
    allowance.grant(10**9, Settings())
    whole = allowance.left
    assert allowance.runs(whole / 2, sound=True) == 2 and allowance.runs(2 * whole, sound=False) == 0.5
    assert allowance.runs(2 * whole, sound=True) == allowance.runs(2 * whole, sound=True) == 0.75


def test_steps_shorten_where_many_were_taken_in_parts():
    def after(share, target_accept=0.9):
        run = nuts.Run(None, {"halved": np.array(share), "mean_tree_accept": np.array(0.99 - share)}, False)
        return retries.tuned_step(nuts.STEPS[1], run, target_accept)

    assert [after(0), after(0.1), after(0.2), after(0.6), after(0.02, 0.99)] == nuts.STEPS[[0, 1, 2, 3, 2]].tolist()
