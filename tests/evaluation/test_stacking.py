"""The stacked answer against the mixture that it stands for."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesterm as bt
from bayesterm.evaluation.loo import mixture, psis_loo
from tests.support import with_verdicts

RELEASED = Path(__file__).parent.parent / "release/fits"
pytestmark = pytest.mark.filterwarnings("ignore:Pareto k", "ignore:Estimated shape")


def judged(fit, shift=0.0, **verdicts):
    """The same draws with other verdicts, and with `shift` added to their terms of LOO."""
    tree = fit.idata.copy()
    tree["log_likelihood"] = tree["log_likelihood"].to_dataset() + shift
    other = bt.Fit(tree, fit.model)
    other.diagnostics = with_verdicts(fit.diagnostics, **verdicts)
    other._loo = psis_loo(tree["log_likelihood"]["quotes"], fit.panel)
    return other


@pytest.fixture(scope="module")
def fit():
    return bt.load(RELEASED / "integrated.nc")


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.tuples(st.integers(1, 50), st.integers(0, 9)), min_size=1, max_size=5), st.integers(1, 200))
def test_each_posterior_gives_its_share_of_the_draws(parts, count):
    weights = np.array([weight for _, weight in parts]) + np.eye(len(parts))[0]
    weights /= weights.sum()
    values, sources = mixture([100 * i + np.arange(size) for i, (size, _) in enumerate(parts)], weights, count)
    assert (values // 100 == sources).all() and len(values) == count
    assert np.abs(np.bincount(sources, minlength=len(parts)) - count * weights).max() <= 1


def test_the_default_weights_maximise_the_log_score_of_the_mixture(fit):
    dates = fit.idata["log_likelihood"].sizes["date"]
    shift = np.where(np.arange(dates) % 3, 1.0, -1.0)
    fits, grid = {"a": judged(fit), "b": judged(fit, shift)}, np.linspace(0, 1, 1001)
    best = grid[np.log(1 - grid[:, None] + grid[:, None] * np.exp(shift)).sum(axis=1).argmax()]
    mixed = bt.stack(fits, lambda one: one.curve("5Y") + (one is fits["b"]))
    assert 0.5 < best < 0.95 and mixed.attrs["weights"]["b"] == pytest.approx(best, abs=0.005)
    assert ((mixed > 1).squeeze() == (mixed["fit"] == "b")).all()
    assert float(mixed.mean()) == pytest.approx(float(fit.curve("5Y").mean()) + best, abs=0.02)


@pytest.mark.parametrize("verdict", ["converged", "credible"])
def test_an_unsound_fit_gets_no_weight_however_well_it_scores(fit, verdict):
    fits = {"sound": judged(fit), "unsound": judged(fit, 5.0, **{verdict: False})}
    with pytest.warns(bt.CredibilityWarning, match="'unsound'. They get no weight"):
        assert bt.stack(fits, lambda one: one.curve("5Y")).attrs["weights"] == {"sound": 1, "unsound": 0}


def test_bad_arguments_name_their_mend(fit):
    fits, even = {"a": judged(fit), "b": judged(fit)}, {"a": 1, "b": 1}
    for answer, weights, words in [
        ("curve", even, "function of a fit"),
        (lambda one: one.summary(), even, "must give draws"),
        (lambda one: one.curve("5Y" if one is fits["a"] else "2Y"), even, "other labels"),
        *((lambda one: one.curve(5), bad, "from zero up") for bad in ({"a": 1}, {"a": 2, "b": -1}, [1, 1])),
    ]:
        with pytest.raises(bt.BayestermError, match=words):
            bt.stack(fits, answer, weights)
