"""Both verdicts follow from the findings, and every result repeats them."""

import inspect
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bayesterm as bt
from bayesterm.fit import record
from bayesterm.inference.diagnostics import whole_convergence
from bayesterm.inference.findings import Check, Finding
from bayesterm.inference.rivals import Rival
from bayesterm.inference.sampler.sample import Sample
from tests.support import with_verdicts

RELEASED = Path(__file__).parent.parent / "release/fits"


def judged_again(fit, posterior=None, **changes):
    statistics = record.sampler_names({name: a.values for name, a in fit.idata["sample_stats"].data_vars.items()})
    sample = Sample(fit._posterior.values, statistics)
    return whole_convergence(fit._entries, replace(sample, **changes), posterior or fit._posterior)


def checks(diagnostics):
    return [finding.check for finding in diagnostics.findings]


def test_a_rival_mode_or_an_interrupt_fails_a_fit_whose_chains_agree(fit):
    assert judged_again(fit).converged and judged_again(fit, rivals=[Rival(0.01, {})]).converged
    for check, changes in {
        Check.MODES: {"rivals": [Rival(0.45, {})]},
        Check.INTERRUPTED: {"interrupted": True},
    }.items():
        found = judged_again(fit, **changes)
        assert checks(found) == [check] and not found.converged and found.verdict.startswith("NOT converged")


def test_chains_that_disagree_on_a_state_have_not_converged(fit):
    from bayesterm.inference.statespace.treatment import SAMPLED

    sampled = replace(fit._posterior, treatment=SAMPLED)
    assert judged_again(fit, sampled).converged
    states = sampled.stored.copy()
    states[: sampled.shape[1], 7, 0] += 16 * states[:, 7, 0].std()
    found = judged_again(fit, replace(sampled, stored=states))
    assert checks(found) == [Check.STATES] and not found.converged and "level on 2000-08-31" in found.warnings[0]


@pytest.mark.parametrize("check", Check)
def test_findings_are_saved_with_their_checks(fit, check):
    found = replace(fit.diagnostics, findings=(Finding(check, "Words."),))
    assert bt.Diagnostics._loaded(json.loads(json.dumps(found._saved()))) == found
    assert found.credible == (check != Check.CREDIBILITY)
    assert found.converged == (check in (Check.CREDIBILITY, Check.SET_ASIDE, Check.CAUTION))


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.nc")), ids=lambda path: path.stem)
def test_a_released_file_keeps_its_verdicts_and_warnings(path):
    saved = bt.load(path)._description
    found = bt.Diagnostics._loaded(saved)
    assert (found.converged, found.warnings) == (saved["diagnostics"]["converged"], saved["diagnostics"]["warnings"])
    assert found.credible == saved["diagnostics"].get("credible", found.credible)


def test_a_released_file_that_passed_in_spite_of_its_states_no_longer_does():
    saved = bt.load(RELEASED / "compact.nc")._description
    warning = "The chains disagree on the state level on 2000-01-31: R-hat is 8.00."
    saved["diagnostics"] |= {"converged": True, "warnings": [warning]}
    assert checks(bt.Diagnostics._loaded(saved)) == [Check.STATES]


@pytest.mark.parametrize(
    ("verdict", "category"), [("converged", bt.ConvergenceWarning), ("credible", bt.CredibilityWarning)]
)
def test_every_result_of_a_loaded_fit_warns(verdict, category):
    fit = bt.load(RELEASED / "integrated.nc")
    with warnings.catch_warnings(action="ignore"):
        matched = fit.match_curve()
    fit.diagnostics = with_verdicts(fit.diagnostics, **{verdict: False})
    methods = [method for one in (fit, matched) for name, method in inspect.getmembers(type(one)) if name[0] != "_"]
    results = [method for method in methods if inspect.isfunction(method)]
    results = [method for method in results if method.__name__ not in ("save", "report", "update")]
    assert {"curve", "volatility", "price", "forecast", "loo"} < {method.__name__ for method in results}
    with warnings.catch_warnings(action="error", category=category):
        for method in results:
            with pytest.raises(category, match="This fit of afns"):
                method(fit if method is getattr(bt.Fit, method.__name__, None) else matched)
        with pytest.raises(category):
            bt.plots.factors(fit)


def test_a_sound_fit_is_silent_and_a_warning_points_at_the_users_line(fit):
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(fit.curve("10Y")).all()
    short = bt.load(RELEASED / "compact.nc")
    with pytest.warns(bt.ConvergenceWarning, match="has not converged. The chains disagree") as caught:
        short.curve("10Y")
    assert [one.filename for one in caught] == [__file__]
